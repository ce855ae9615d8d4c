/** Finds the files of an import, and the order in which they load with the fewest forward references. */
import { realpathSync, statSync } from 'node:fs';
import { basename, join } from 'node:path';
import { glob, isDynamicPattern } from 'tinyglobby';
import { readText } from './text.ts';

export interface InputFile {
  path: string;
  /** In bytes, as stored. */
  size: number;
}

const IN_FOLDER = '**/*.{json,ndjson,jsonl,json.gz,ndjson.gz,jsonl.gz}';
/** What lies beside the resources in a FHIR package or a downloaded export. */
const NOT_RESOURCES = new Set(['package.json', 'manifest.json', 'log.ndjson']);
/** What others refer to comes first. */
const LOAD_ORDER = ['Organization', 'Location', 'Practitioner', 'PractitionerRole', 'Patient', 'Encounter'];

/** Throws, before anything is loaded, if a path names no file. */
export async function findFiles(paths: readonly string[]): Promise<InputFile[]> {
  const found = new Map<string, InputFile & { rank: number }>();
  for (const argument of paths) {
    for (const path of await expand(argument)) {
      const stats = statSync(path);
      // A pipe can be read only once.
      const rank = stats.isFile() ? await rankOf(path) : LOAD_ORDER.length;
      found.set(stats.isFile() ? realpathSync(path) : path, { path, size: stats.size, rank });
    }
  }
  return [...found.values()].sort((a, b) => a.rank - b.rank);
}

async function expand(path: string): Promise<string[]> {
  const stats = statSync(path, { throwIfNoEntry: false });
  if (stats && !stats.isDirectory()) return [path];
  if (!stats && !isDynamicPattern(path)) throw new Error(`${path} does not exist`);
  const matches = stats
    ? (await glob(IN_FOLDER, { cwd: path, caseSensitiveMatch: false })).map((file) => join(path, file))
    : await glob(path, { absolute: path.startsWith('/'), expandDirectories: false });
  const files = matches.filter((file) => !NOT_RESOURCES.has(basename(file))).sort();
  if (files.length > 0) return files;
  throw new Error(stats ? `${path} holds no .json or .ndjson file, gzipped or not` : `${path} matches no file`);
}

/** By the first resource in the file, since names can be anything. */
async function rankOf(path: string): Promise<number> {
  try {
    for await (const head of readText(path, () => {}, 8192)) {
      const rank = LOAD_ORDER.indexOf(/"resourceType"\s*:\s*"(?!Bundle")(\w+)"/.exec(head)?.[1] ?? '');
      return rank < 0 ? LOAD_ORDER.length : rank;
    }
  } catch {
    // The fault is reported when the file is loaded.
  }
  return LOAD_ORDER.length;
}
