import { statSync } from 'node:fs';
import { fileURLToPath, pathToFileURL } from 'node:url';
import type { TextDocuments } from 'vscode-languageserver';
import type { TextDocument } from 'vscode-languageserver-textdocument';
import { projectFolderOf } from '../files/discover.ts';
import { Guides } from '../files/guides.ts';
import { readForContext } from '../files/lint-files.ts';
import { projectsOf } from '../files/projects.ts';
import type { Finding } from '../lint/finding.ts';
import { type LintOptions, linterFor } from '../lint/lint.ts';
import { type ParsedFile, Project, parseFile } from '../lint/project.ts';
import { Relinter } from './relinter.ts';

/** From this many characters on, a document is worth a project of its own in which it is read only in part. */
const LONG = 20_000;

/** The path of a document that is a file. */
export function pathOf(uri: string): string | undefined {
  return uri.startsWith('file:') ? fileURLToPath(uri) : undefined;
}

/** The editor's open documents over the files on disk. A file is parsed again only when it has changed. */
export class Workspace {
  readonly #documents: TextDocuments<TextDocument>;
  readonly #parsed = new Map<string, { version: string; file: ParsedFile | undefined }>();
  readonly #relinters = new WeakMap<TextDocument, Relinter>();
  readonly #projects = new Map<string, Promise<Project>>();
  readonly guides: Guides;

  constructor(documents: TextDocuments<TextDocument>, warn: (message: string) => void) {
    this.guides = new Guides([], warn);
    this.#documents = documents;
  }

  fileOf(document: TextDocument): ParsedFile {
    const path = pathOf(document.uri) ?? document.uri;
    const known = this.#parsed.get(path)?.file;
    const file = known?.document.text === document.getText() ? known : parseFile({ path, text: document.getText() });
    this.#parsed.set(path, { version: 'open', file });
    return file;
  }

  /** The document's project, which lasts until a file changes. Documents in one `input/fsh` share theirs. */
  projectOf(document: TextDocument): Promise<Project> {
    const path = pathOf(document.uri);
    const key = (path && projectFolderOf(path)) ?? document.uri;
    const project = this.#projects.get(key) ?? this.#build(document, path);
    this.#projects.set(key, project);
    return project;
  }

  async lint(document: TextDocument, options: LintOptions): Promise<Finding[]> {
    const [path, text] = [pathOf(document.uri), document.getText()];
    if (text.length < LONG) {
      const file = this.fileOf(document);
      return linterFor(await this.projectOf(document), options)(file);
    }
    const relinter = this.#relinters.get(document) ?? new Relinter();
    this.#relinters.set(document, relinter);
    return relinter.lint({ path: path ?? document.uri, text }, (file) => this.#build(document, path, file), options);
  }

  /** `file` stands for the document. */
  async #build(document: TextDocument, path: string | undefined, file = this.fileOf(document)): Promise<Project> {
    const guideOf = (_: unknown, files: readonly ParsedFile[]) => this.guides.guideOf(path, files, true);
    if (!path) return new Project([file], [], await guideOf([], [file]));
    const open = new Map(this.#documents.all().map((other) => [pathOf(other.uri), other]));
    const load = (other: string) => {
      if (other === path) return file;
      const edited = open.get(other);
      return edited ? this.fileOf(edited) : this.#read(other);
    };
    const folder = projectFolderOf(path);
    const together = [...open.keys()].flatMap((other) =>
      other && folder && projectFolderOf(other) === folder ? other : [],
    );
    return (await projectsOf(folder ? together : [path], load, guideOf))[0]?.project as Project;
  }

  /** To be called when any file has changed. */
  touch(): void {
    this.#projects.clear();
  }

  /** Editors spell a URI in their own ways, so an open document keeps the one it came with. */
  uriOf({ path }: ParsedFile): string {
    return this.#documents.keys().find((uri) => (pathOf(uri) ?? uri) === path) ?? pathToFileURL(path).href;
  }

  forget(document: TextDocument): void {
    this.#parsed.delete(pathOf(document.uri) ?? document.uri);
  }

  #read(path: string): ParsedFile | undefined {
    const stats = statSync(path, { throwIfNoEntry: false });
    const version = `${stats?.mtimeMs} ${stats?.size}`;
    if (this.#parsed.get(path)?.version !== version)
      this.#parsed.set(path, { version, file: readForContext(path, path) });
    return this.#parsed.get(path)?.file;
  }
}
