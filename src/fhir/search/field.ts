/** Fields: the places in a resource that hold searchable values. Parameters that name one place share its field. */
import { isObject, type Json, type Resource } from '../resource.ts';
import { hash } from './fold.ts';
import { describePath, type Path, type Step } from './path.ts';
import type { Read, Sink, Value } from './values.ts';

export type FieldKind = 'token' | 'string' | 'uri' | 'reference' | 'date' | 'number' | 'quantity';

export interface Field {
  /** A hash of the name, so it is the same in every release. A test shows that no two fields share one. */
  id: number;
  name: string;
  kind: FieldKind;
  paths: readonly Path[];
  /** Gives the values of a whole resource to the sink. */
  read: Read;
  /** The form in which a string is compared. */
  normalise?: (text: string) => string;
}

export interface FieldOptions {
  kind: FieldKind;
  /** Sets apart fields that read different things from the same elements. */
  facet?: string;
  normalise?: Field['normalise'];
  /** Undefined for a data type that has no such values. */
  reader(path: Path): Read | undefined;
}

function compileStep(next: Read, { key, where, test, first }: Step, depth: number): Read {
  const holds = where ? (node: Json) => isObject(node) && node[where[0]] === where[1] : test?.holds;
  const visit: Read = holds
    ? (node, sink) => {
        if (holds(node)) next(node, sink);
      }
    : next;
  return (node, sink) => {
    const child = (node as Record<string, Json | undefined> | null)?.[key];
    if (child === undefined) return;
    if (depth === 0) sink.item = 0;
    if (!Array.isArray(child)) return visit(child, sink);
    for (let at = 0; at < child.length && !(first && at > 0); at++) {
      if (depth === 0) sink.item = at;
      visit(child[at] ?? null, sink);
    }
  };
}

function readAll(reads: readonly Read[]): Read {
  const [only] = reads;
  if (only && reads.length === 1) return only;
  return (node, sink) => {
    for (const read of reads) read(node, sink);
  };
}

/**
 * Reads each path with its own `leaf`. The paths of a custom parameter take the steps that they have in common once:
 * an extension's `value.code` is a path for each type that has a code, and all pass through the same `where()`.
 */
function compilePaths(branches: readonly { path: Path; leaf: Read }[], depth = 0): Read {
  const groups = new Map<Step | Path, typeof branches>();
  for (const branch of branches) {
    const key = (branch.path.custom && branch.path.steps[depth]) || branch.path;
    groups.set(key, [...(groups.get(key) ?? []), branch]);
  }
  return readAll(
    [...groups.values()].flatMap((group) => {
      const step = group[0]?.path.steps[depth];
      return step ? compileStep(compilePaths(group, depth + 1), step, depth) : group.map(({ leaf }) => leaf);
    }),
  );
}

/** Gives a function that lists the JSON values at these paths below a node. */
export function nodesAt(paths: readonly Path[]): (node: Json) => Json[] {
  let found: Json[] = [];
  const collect: Read = (node) => void (node !== null && found.push(node));
  const read = readAll(paths.map(({ steps }) => steps.reduceRight(compileStep, collect)));
  const sink: Sink = { container: { resourceType: '' }, baseUrl: '', item: 0, add() {} };
  return (node) => {
    found = [];
    read(node, sink);
    return found;
  };
}

/** The field that reads these paths. It is taken from `known`, or compiled and added to it. */
export function fieldFor(known: Map<string, Field>, candidates: readonly Path[], options: FieldOptions): Field[] {
  const { kind, facet = '', normalise, reader } = options;
  const readable = candidates.flatMap((path) => {
    const leaf = reader(path);
    return leaf ? [{ path, leaf }] : [];
  });
  if (readable.length === 0) return [];
  const paths = readable.map(({ path }) => path);
  const name = `${kind}${facet} ${paths.map(describePath).sort().join(' ')}`;
  const read = compilePaths(readable);
  const field = known.get(name) ?? { id: hash(name) >>> 1, name, kind, paths, read, normalise };
  known.set(name, field);
  return [field];
}

/** Whether `test` holds for any value of the field. `item` is the repetition that the value came from. */
export function someValue(
  field: Field,
  resource: Resource,
  baseUrl: string,
  test: (value: Value, item: number) => boolean,
): boolean {
  let found = false;
  const sink: Sink = {
    container: resource,
    baseUrl,
    item: 0,
    add(value) {
      found ||= test(value, sink.item);
    },
  };
  field.read(resource, sink);
  return found;
}
