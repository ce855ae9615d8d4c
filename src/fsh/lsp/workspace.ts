import { statSync } from 'node:fs';
import { fileURLToPath, pathToFileURL } from 'node:url';
import type { TextDocuments } from 'vscode-languageserver';
import type { TextDocument } from 'vscode-languageserver-textdocument';
import { projectFolderOf } from '../files/discover.ts';
import { readForContext } from '../files/lint-files.ts';
import { projectsOf } from '../files/projects.ts';
import { type ParsedFile, Project, parseFile } from '../lint/project.ts';

/** The path of a document that is a file. */
export function pathOf(uri: string): string | undefined {
  return uri.startsWith('file:') ? fileURLToPath(uri) : undefined;
}

/** The editor's open documents over the files on disk. A file is parsed again only when it has changed. */
export class Workspace {
  readonly #documents: TextDocuments<TextDocument>;
  readonly #parsed = new Map<string, { version: string; file: ParsedFile | undefined }>();

  constructor(documents: TextDocuments<TextDocument>) {
    this.#documents = documents;
  }

  fileOf(document: TextDocument): ParsedFile {
    const path = pathOf(document.uri) ?? document.uri;
    const known = this.#parsed.get(path)?.file;
    const file = known?.document.text === document.getText() ? known : parseFile({ path, text: document.getText() });
    this.#parsed.set(path, { version: 'open', file });
    return file;
  }

  /** Each document's project. Those in one `input/fsh` share theirs. */
  projectsOf(documents: readonly TextDocument[]): Project[] {
    const open = new Map(this.#documents.all().map((document) => [pathOf(document.uri), document]));
    const load = (path: string) => {
      const document = open.get(path);
      return document ? this.fileOf(document) : this.#read(path);
    };
    const shared = new Map<string, Project>();
    return documents.map((document) => {
      const path = pathOf(document.uri);
      if (!path) return new Project([this.fileOf(document)]);
      const key = projectFolderOf(path) ?? path;
      const together = [...open.keys()].flatMap((other) =>
        other && (projectFolderOf(other) ?? other) === key ? other : [],
      );
      const project = shared.get(key) ?? (projectsOf(together, load)[0]?.project as Project);
      shared.set(key, project);
      return project;
    });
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
