/** What a template can hold. Text is escaped; `false`, `null` and `undefined` leave nothing. */
export type Content = Html | string | number | false | null | undefined | readonly Content[];

/** Markup that is safe to send. Only this module makes one, so text cannot become markup by accident. */
class Html {
  readonly #markup: string;

  constructor(markup: string) {
    this.#markup = markup;
  }

  toString(): string {
    return this.#markup;
  }
}

export type { Html };

const ENTITIES: Record<string, string> = { '&': '&amp;', '<': '&lt;', '>': '&gt;', '"': '&quot;', "'": '&#39;' };

function render(content: Content): string {
  if (content === false || content === null || content === undefined) return '';
  if (content instanceof Html) return content.toString();
  if (Array.isArray(content)) return content.map(render).join('');
  return String(content).replace(/[&<>"']/g, (character) => ENTITIES[character] ?? character);
}

/** A template whose values stay text. Put attribute values in quotes, and pass others' addresses through `webUrl`. */
export function html(parts: TemplateStringsArray, ...values: Content[]): Html {
  return new Html(parts.reduce((markup, part, index) => markup + render(values[index - 1]) + part));
}

/** Attributes, each with a space before it. `true` gives the bare name; `false` and `undefined` give nothing. */
export function attributes(values: Record<string, string | number | boolean | undefined>): Content {
  return Object.entries(values).map(([name, value]) => {
    if (value === false || value === undefined) return undefined;
    return value === true ? html` ${name}` : html` ${name}="${value}"`;
  });
}

/** The address if it is http or https. Escaping alone would let a `javascript:` link through. */
export function webUrl(address: string | undefined): string | undefined {
  const url = address === undefined ? null : URL.parse(address);
  return url?.protocol === 'https:' || url?.protocol === 'http:' ? url.href : undefined;
}
