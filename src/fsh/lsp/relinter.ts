import { metadata, plain } from '../lint/entity.ts';
import type { Finding } from '../lint/finding.ts';
import { type LintOptions, linterFor } from '../lint/lint.ts';
import type { ParsedFile, Project, SourceFile } from '../lint/project.ts';
import { listenerOf, markSet } from '../model/filler.ts';
import { modelOf } from '../model/index.ts';
import type { Item } from '../model/required.ts';
import { Lines } from '../syntax/lines.ts';
import { parseSkipping } from '../syntax/parser.ts';
import { type Entity, type Statement, spanOf } from '../syntax/tree.ts';
import { type Fold, foldsAfterEdit, newFolds, type Run, unsoundFolds } from './folds.ts';

/** What the rules of an Instance can look up. */
interface Surroundings {
  /** The other files, the library, and the text of the file's other definitions. */
  readonly definitions: readonly unknown[];
  /** For each Instance in the file, its type and then the names that it goes by. */
  readonly instances: readonly (readonly string[])[];
}

/** Lints one file after each edit. It finds what a fresh run finds, but skips the {@link Fold}s that still hold. */
export class Relinter {
  #last: { text: string; folds: readonly Fold[]; around: Surroundings } | undefined;

  /** `projectWith` gives the file's project, with `file` standing for it. */
  async lint(
    { path, text }: SourceFile,
    projectWith: (file: ParsedFile) => Promise<Project>,
    options: LintOptions,
  ): Promise<Finding[]> {
    const last = this.#last;
    const lines = new Lines(text);
    let folds = last ? foldsAfterEdit(last.folds, last.text, text) : [];
    for (;;) {
      const { document, folded } = parseFolded(text, folds);
      const file = { path, document, lines };
      const project = await projectWith(file);
      const around = surroundingsOf(file, project);
      if (last) folds = foldsDespite(folds, last.around, around, text, project);
      const kept = new Set(folds);
      if ([...folded.values()].some((fold) => !kept.has(fold))) continue;
      const { findings, run } = lintFolded(file, folded, project, options);
      const unsound = unsoundFolds(run);
      if (unsound.length === 0) {
        const byStart = new Map([...folds, ...newFolds(run)].map((fold) => [fold.start, fold]));
        this.#last = { text, folds: [...byStart.values()], around };
        return findings;
      }
      folds = folds.filter(({ start }) => !unsound.some((outer) => outer.start <= start && start < outer.end));
    }
  }
}

function parseFolded(text: string, folds: readonly Fold[]): Pick<Run, 'document' | 'folded'> {
  const byStart = new Map<number, Fold>();
  for (const fold of folds) byStart.set(fold.start, fold);
  const folded = new Map<Statement, Fold>();
  const document = parseSkipping(text, (statement) => {
    const fold = statement.entity?.kind === 'Instance' ? byStart.get(statement.tokens[0].start) : undefined;
    if (fold) folded.set(statement, fold);
    return fold;
  });
  return { document, folded };
}

function lintFolded(file: ParsedFile, folded: Run['folded'], project: Project, options: LintOptions) {
  const model = modelOf(project);
  const items = new Map<Statement, Item>();
  project.derive(listenerOf).onPath = (statement, item) => {
    items.set(statement, item);
    if (!folded.has(statement)) return;
    // The rules that were left out set the item, and leave nothing in it to be missed.
    markSet(item);
    item.isRetyped = true;
  };
  const faults: number[] = [];
  const findings = linterFor(project, options, (offset) => faults.push(offset))(file);
  return { findings, run: { document: file.document, model, folded, items, faults: faults.sort((a, b) => a - b) } };
}

function surroundingsOf(file: ParsedFile, project: Project): Surroundings {
  const { entities, text } = file.document;
  const textOf = ({ statements }: Entity) =>
    text.slice(spanOf(statements[0] as Statement).start, spanOf(statements.at(-1) as Statement).end);
  const namesOf = (instance: Entity) => {
    const fields = ['url', 'name'].flatMap((field) => project.fieldOf(instance, field) ?? []);
    const given = fields.map((value) => project.alias(value.text) ?? plain(value));
    return [metadata(instance, 'InstanceOf')?.text ?? '', instance.name, project.idOf(instance), ...given];
  };
  return {
    definitions: [
      project.guide.library,
      project.guide.canonical,
      ...project.files.filter((other) => other !== file),
      ...entities.filter(({ kind }) => kind !== 'Instance').map(textOf),
    ],
    instances: entities.filter(({ kind }) => kind === 'Instance').map(namesOf),
  };
}

const isSame = (a: readonly unknown[] = [], b: readonly unknown[] = []) =>
  a.length === b.length && a.every((item, at) => item === b[at]);

/** A changed Instance matters only to the folds that name it. Any other change may matter to all. */
function foldsDespite(folds: Fold[], before: Surroundings, now: Surroundings, text: string, project: Project): Fold[] {
  if (!isSame(before.definitions, now.definitions)) return [];
  const changed = (one: Surroundings, other: Surroundings) =>
    one.instances.flatMap((names, at) => (isSame(names, other.instances[at]) ? [] : names.slice(1)));
  const names = [...new Set([...changed(before, now), ...changed(now, before)])].filter(Boolean);
  if (names.length === 0) return folds;
  const mentions = (part: string, words: readonly string[]) => words.some((word) => part.includes(word));
  const aliases = project.entities.filter(
    ({ kind, name }) => kind === 'Alias' && mentions(project.alias(name) ?? '', names),
  );
  const words = [...names, ...aliases.map(({ name }) => name)];
  return folds.filter(({ start, end }) => !mentions(text.slice(start, end), words));
}
