/** Lets other requests run while a large Bundle is checked against a profile. */
import { isA, type Node } from '../validate/node.ts';
import type { Profile, Run } from './run.ts';
import type { Tree } from './tree.ts';
import { profilesOf } from './types.ts';

const MILLISECONDS_A_TURN = 5;

const withSlices = (tree: Tree): Tree[] => [tree, ...tree.slices.flatMap(withSlices)];

/** The profiles that a Bundle's profile names for the resources of its entries. */
function profilesOfEntries({ root, definition }: Profile, run: Run): Profile[] {
  return root.children
    .filter(({ name }) => name === 'entry')
    .flatMap(withSlices)
    .flatMap(({ children }) => children.find(({ name }) => name === 'resource')?.element.type ?? [])
    .flatMap((type) => profilesOf(type, definition, run.library))
    .flatMap((profile) => ('missing' in profile ? [] : profile));
}

/**
 * A profile's check cannot pause, but it remembers each resource's result. So the entries are checked ahead of it, in
 * turns, and last first, since a document's first entry leads to all the others.
 */
export function* checkEntriesAhead(bundle: Node, profiles: readonly Profile[], run: Run): Generator<void> {
  const wanted = new Set(profiles.flatMap((profile) => profilesOfEntries(profile, run)));
  if (wanted.size === 0) return;
  let started = performance.now();
  for (const entry of bundle.named('entry').toReversed()) {
    for (const resource of entry.named('resource')) {
      for (const profile of wanted) if (isA(resource.type, profile.type)) run.against(resource, profile);
    }
    if (performance.now() - started < MILLISECONDS_A_TURN) continue;
    yield;
    started = performance.now();
  }
}
