/** Set only while `stringifyJson` runs: what an ExactNumber prints in its place, and the digits that go there. */
let printing: { placeholder: string; digits: string[] } | undefined;

/** A JSON number whose digits a binary float would change, such as `1.50` or `1E-245`. */
export class ExactNumber {
  readonly text: string;

  constructor(text: string) {
    this.text = text;
  }

  /** Plain `JSON.stringify` gets the nearest float; `stringifyJson` keeps the digits. */
  toJSON(): number | string {
    printing?.digits.push(this.text);
    return printing?.placeholder ?? Number(this.text);
  }
}

/** Prints JSON with every decimal as it was written. */
export function stringifyJson(value: Json, indent?: number): string {
  // If the content itself holds the placeholder, the count is off, and one that it cannot know is tried.
  // A character past Latin-1 would make V8 keep the whole text in two bytes a character.
  for (let placeholder = '\0'; ; placeholder = crypto.randomUUID()) {
    const digits: string[] = [];
    printing = { placeholder, digits };
    try {
      const text = JSON.stringify(value, undefined, indent);
      if (digits.length === 0) return text;
      const parts = text.split(JSON.stringify(placeholder));
      if (parts.length === digits.length + 1) return parts.map((part, at) => part + (digits[at] ?? '')).join('');
    } finally {
      printing = undefined;
    }
  }
}

export type Json = null | boolean | number | string | ExactNumber | Json[] | JsonObject;

export interface JsonObject {
  [key: string]: Json | undefined;
}

/** Parsed JSON that names its resource type. It has not necessarily been validated. */
export interface Resource extends JsonObject {
  resourceType: string;
  id?: string;
}

/** One version of a resource as its final JSON text, which a reply sends without parsing it. */
export interface ResourceVersion {
  type: string;
  id: string;
  /** Missing only when an upstream keeps no versions. */
  versionId?: string;
  /** Milliseconds since the epoch. Missing only when an upstream gives none. */
  lastUpdated?: number;
  json: string;
}

export function isObject(value: Json | undefined): value is JsonObject {
  return typeof value === 'object' && value !== null && !Array.isArray(value) && !(value instanceof ExactNumber);
}

export function isResource(value: Json | undefined): value is Resource {
  return isObject(value) && typeof value.resourceType === 'string';
}

/** The value of a JSON number, exact or not. */
export function numberOf(value: Json | undefined): number | undefined {
  if (value instanceof ExactNumber) return Number(value.text);
  return typeof value === 'number' ? value : undefined;
}

const ID = /^[A-Za-z0-9.-]{1,64}$/;

export function isValidId(id: string): boolean {
  return ID.test(id);
}

/** The source of a pattern for an id that is safe in a URL, though R4 may forbid it. Other servers have such ids. */
export const SAFE_ID = String.raw`(?!(?:\.\.?|_history|_search)(?![\w.~-]))[\w.~-]{1,512}`;

const WHOLE_SAFE_ID = new RegExp(`^${SAFE_ID}$`);

export const isSafeId = (id: string): boolean => WHOLE_SAFE_ID.test(id);
