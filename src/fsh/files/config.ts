import { basename, dirname, resolve } from 'node:path';
import { nearest } from '../../text/nearest.ts';
import { DEFAULT_OPTIONS, type FormatOptions, optionFault } from '../format/options.ts';
import type { Level } from '../lint/catalog.ts';
import { below, readSource, reasonOf, shown } from './io.ts';
import { fs, library } from './libraries.ts';

export interface Config {
  readonly path: string | undefined;
  /** Where its patterns and plugin paths start. */
  readonly folder: string;
  readonly format: { enabled: boolean; options: Partial<FormatOptions>; plugins: string[] };
  readonly lint: { enabled: boolean; rules: Record<string, Level | 'warn'>; recommended: boolean; all: boolean };
  readonly files: { include: string[]; exclude: string[]; ignoreFiles: string[] };
}

type Table = Record<string, unknown>;

/** In each folder the first of these wins. */
const CONFIG_NAMES = [
  '.makirc.json',
  '.makirc.toml',
  'maki.json',
  'maki.jsonc',
  'maki.toml',
  'brazier.toml',
  'maki.yaml',
  'maki.yml',
];

/** Where two say the same, the later wins. */
const SECTIONS = ['formatter', 'format', 'linter', 'lint', 'files'];
const LEVELS = ['off', 'hint', 'info', 'warn', 'warning', 'error'];

/** Finds the configuration that governs a folder: the given one, or else the nearest above. */
export class Configs {
  readonly #byFolder = new Map<string, Config>();
  readonly #given: Config | undefined;
  readonly #warn: (message: string) => void;

  constructor(given: string | undefined, warn: (message: string) => void) {
    this.#warn = warn;
    this.#given = given === undefined ? undefined : configOf(resolve(given), readTable(resolve(given)), warn);
  }

  for(folder: string): Config {
    const config = this.#given ?? this.#byFolder.get(folder) ?? this.#find(folder);
    this.#byFolder.set(folder, config);
    return config;
  }

  #find(folder: string): Config {
    for (const name of CONFIG_NAMES) {
      const path = below(folder, name);
      if (!fs.existsSync(path)) continue;
      const table = readTable(path);
      // A brazier.toml may be the server's alone.
      if (name !== 'brazier.toml' || SECTIONS.some((section) => section in table))
        return configOf(path, table, this.#warn);
    }
    return dirname(folder) === folder ? defaults(undefined) : this.for(dirname(folder));
  }
}

function defaults(path: string | undefined): Config {
  return {
    path,
    folder: path ? dirname(path) : process.cwd(),
    format: { enabled: true, options: {}, plugins: [] },
    lint: { enabled: true, rules: {}, recommended: true, all: false },
    files: { include: [], exclude: [], ignoreFiles: ['.fshlintignore'] },
  };
}

function readTable(path: string): Table {
  try {
    if (/\.ya?ml$/i.test(path)) throw new Error('YAML is not read; give the same keys in maki.json or maki.toml');
    const text = readSource(path).text.replace(/\r\n?/g, '\n');
    const table: unknown = /\.toml$/i.test(path) ? library('smol-toml').parse(text) : parseJson(text);
    if (!isTable(table)) throw new Error('expected an object');
    return table;
  } catch (cause) {
    throw new Error(`${shown(path)}: ${reasonOf(cause).trim()}`, { cause });
  }
}

/** maki's JSON may have comments and trailing commas. They become spaces, so that positions in errors hold. */
function parseJson(text: string): unknown {
  const blank = (match: string) => (match.startsWith('"') ? match : ' '.repeat(match.length));
  const json = text
    .replace(/"(?:[^"\\]|\\.)*"|\/\/.*|\/\*[\s\S]*?\*\//g, blank)
    .replace(/"(?:[^"\\]|\\.)*"|,(?=\s*[\]}])/g, blank);
  return json.trim() === '' ? {} : JSON.parse(json);
}

function isTable(value: unknown): value is Table {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** A value in the file, and the means to insist on its type. */
class Setting {
  readonly value: unknown;
  readonly #name: string;
  readonly #file: string;

  constructor(file: string, name: string, value: unknown) {
    [this.#file, this.#name, this.value] = [file, name, value];
  }

  refuse(wanted: string): never {
    throw new Error(`${this.#file}: ${this.#name} must be ${wanted}, not ${JSON.stringify(this.value)}`);
  }

  flag(): boolean {
    return typeof this.value === 'boolean' ? this.value : this.refuse('true or false');
  }

  list(): string[] {
    const { value } = this;
    return Array.isArray(value) && value.every((item) => typeof item === 'string')
      ? value
      : this.refuse('a list of strings');
  }

  /** maki writes null for what is not set. */
  entries(): [string, Setting][] {
    const entries = Object.entries(isTable(this.value) ? this.value : this.refuse('a table'));
    return entries.flatMap(([key, value]) =>
      value === null ? [] : [[key, new Setting(this.#file, `${this.#name}.${key}`, value)]],
    );
  }
}

type Readers = Record<string, (setting: Setting) => unknown>;

function configOf(path: string, table: Table, warn: (message: string) => void): Config {
  const config = defaults(path);
  const file = shown(path);
  for (const section of SECTIONS.filter((name) => table[name] !== undefined && table[name] !== null)) {
    const readers = readersFor(section, config, (message) => warn(`${file}: ${message}`));
    for (const [key, setting] of new Setting(file, section, table[section]).entries()) {
      const camel = key.replace(/[_-]([a-z])/g, (_, letter: string) => letter.toUpperCase());
      if (Object.hasOwn(readers, camel)) readers[camel]?.(setting);
      else {
        const meant = nearest(camel, Object.keys(readers)) ?? '';
        warn(
          `${file}: unknown key ${section}.${key}; did you mean ${section.endsWith('t') ? snakeCase(meant) : meant}?`,
        );
      }
    }
  }
  const others = ['$schema', 'root', 'dependencies', 'build', ...SECTIONS];
  for (const key of basename(path).includes('maki') ? Object.keys(table) : []) {
    if (!others.includes(key)) warn(`${file}: unknown key ${key}; did you mean ${nearest(key, others)}?`);
  }
  return config;
}

export function snakeCase(name: string): string {
  return name.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);
}

function readersFor(
  section: string,
  { format, lint, files, folder }: Config,
  warn: (message: string) => void,
): Readers {
  const into = <T extends object, K extends keyof T>(target: T, key: K, read: (setting: Setting) => T[K]) => {
    return (setting: Setting) => Object.assign(target, { [key]: read(setting) });
  };
  const flag = (setting: Setting) => setting.flag();
  const list = (setting: Setting) => setting.list();
  if (section === 'files') {
    return {
      include: into(files, 'include', list),
      exclude: into(files, 'exclude', list),
      ignoreFiles: into(files, 'ignoreFiles', list),
    };
  }
  if (section.startsWith('lint')) {
    return {
      enabled: into(lint, 'enabled', flag),
      rules: (setting) => readRules(setting, '', lint),
      ruleDirectories: (setting) => setting.list().length > 0 && warn('GritQL rules (ruleDirectories) are not run'),
    };
  }
  const option = (key: keyof FormatOptions) => (setting: Setting) => {
    const wanted = optionFault(key, setting.value);
    Object.assign(format.options, { [key]: wanted ? setting.refuse(wanted) : setting.value });
  };
  return {
    ...Object.fromEntries(Object.keys(DEFAULT_OPTIONS).map((key) => [key, option(key as keyof FormatOptions)])),
    alignCarets: option('alignRules'),
    // maki writes this key into every new file, but does not act on it.
    blankLineBeforeRules: flag,
    enabled: into(format, 'enabled', flag),
    plugins: into(format, 'plugins', (setting) =>
      setting.list().map((name) => (name.startsWith('.') ? resolve(folder, name) : name)),
    ),
  };
}

function readRules(table: Setting, group: string, lint: Config['lint']): void {
  for (const [key, setting] of table.entries()) {
    if (group === '' && (key === 'recommended' || key === 'all')) lint[key] = setting.flag();
    else if (group === '' && isTable(setting.value)) readRules(setting, `${key}/`, lint);
    else if (LEVELS.includes(setting.value as string)) lint.rules[group + key] = setting.value as Level;
    else setting.refuse('"off", "hint", "info", "warn" or "error"');
  }
}
