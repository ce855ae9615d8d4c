/** A JSON number whose digits a binary float would change, such as `1.50` or `1E-245`. */
export class ExactNumber {
  readonly text: string;

  constructor(text: string) {
    this.text = text;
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

const ID = /^[A-Za-z0-9.-]{1,64}$/;

export function isValidId(id: string): boolean {
  return ID.test(id);
}
