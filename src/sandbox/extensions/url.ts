/** `URL` and `URLSearchParams`, backed by the host's. */
import {
  type CallContext,
  defineAccessor,
  defineClass,
  defineExtension,
  defineFunction,
  defineMethod,
} from '../extension.ts';

const PARTS = [
  'href',
  'protocol',
  'username',
  'password',
  'host',
  'hostname',
  'port',
  'pathname',
  'search',
  'hash',
] as const;

/** Percent-encoding makes up to nine characters of one, and a list of short pairs costs more still. */
const BYTES_PER_CHARACTER = 32;

/** Text that an instance keeps counts against the limit for the rest of the call. */
function keep(cx: CallContext, ...texts: string[]): void {
  cx.hold(texts.reduce((sum, text) => sum + text.length + 1, 0) * BYTES_PER_CHARACTER);
}

const url = defineClass(
  'URL',
  { params: ['url: text as string | URL', 'base?: text as string | URL'] },
  (cx, input, base) => {
    keep(cx, input, base ?? '');
    return new URL(input, base);
  },
  [
    ...PARTS.map((part) =>
      defineAccessor(
        part,
        'string',
        (_cx, self: URL) => self[part],
        (cx, self, value) => {
          keep(cx, value);
          self[part] = value;
        },
      ),
    ),
    defineAccessor('origin', 'string', (_cx, self: URL) => self.origin),
    defineAccessor('searchParams', 'URLSearchParams', (cx, self: URL) =>
      cx.instance('URLSearchParams', self.searchParams),
    ),
    ...['toString', 'toJSON'].map((name) => defineMethod(name, { returns: 'string' }, (_cx, self: URL) => self.href)),
    defineFunction('canParse', { params: ['url: text', 'base?: text'], returns: 'boolean' }, (_cx, input, base) =>
      URL.canParse(input, base),
    ),
  ],
);

const searchParams = defineClass(
  'URLSearchParams',
  { params: ['init?: json as string | Record<string, string> | string[][] | URLSearchParams'] },
  (cx, init) => {
    keep(cx, JSON.stringify(init ?? ''));
    return new URLSearchParams((init ?? '') as string);
  },
  [
    ...(['append', 'set'] as const).map((action) =>
      defineMethod(action, { params: ['name: text', 'value: text'] }, (cx, self: URLSearchParams, name, value) => {
        keep(cx, name, value);
        self[action](name, value);
      }),
    ),
    ...(
      [
        ['delete', 'void'],
        ['has', 'boolean'],
      ] as const
    ).map(([action, returns]) =>
      defineMethod(
        action,
        { params: ['name: text', 'value?: text'], returns },
        (_cx, self: URLSearchParams, name, value) => self[action](name, value),
      ),
    ),
    defineMethod('get', { params: ['name: text'], returns: 'string | null' }, (_cx, self: URLSearchParams, name) =>
      self.get(name),
    ),
    defineMethod('getAll', { params: ['name: text'], returns: 'string[]' }, (_cx, self: URLSearchParams, name) =>
      self.getAll(name),
    ),
    defineMethod('sort', {}, (_cx, self: URLSearchParams) => self.sort()),
    defineMethod('toString', { returns: 'string' }, (_cx, self: URLSearchParams) => self.toString()),
    defineMethod(
      'forEach',
      { params: ['callback: handle as (value: string, name: string) => void'] },
      (cx, self: URLSearchParams, callback) => {
        for (const [name, value] of self) cx.call(callback, value, name);
      },
    ),
    ...(['keys', 'values'] as const).map((name) =>
      defineMethod(name, { returns: 'IterableIterator<string>' }, (cx, self: URLSearchParams) =>
        cx.iterator(self[name]()),
      ),
    ),
    // `toJSON` is not standard. It lets one instance be the `init` of another, or the query of a FHIR search.
    defineMethod('toJSON', { returns: '[string, string][]' }, (_cx, self: URLSearchParams) => [...self]),
    ...['entries', '@@iterator'].map((name) =>
      defineMethod(name, { returns: 'IterableIterator<[string, string]>' }, (cx, self: URLSearchParams) =>
        cx.iterator(self),
      ),
    ),
    defineAccessor('size', 'number', (_cx, self: URLSearchParams) => self.size),
  ],
);

export const urls = defineExtension('url', [url, searchParams]);
