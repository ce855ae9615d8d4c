import { dirname } from 'node:path';
import { setImmediate as setImmediateAsync, setTimeout as setTimeoutAsync } from 'node:timers/promises';
import {
  CodeActionKind,
  type Connection,
  MessageType,
  type ReferenceParams,
  type RenameParams,
  type ServerCapabilities,
  type TextDocumentPositionParams,
  TextDocumentSyncKind,
  TextDocuments,
  type TextEdit,
} from 'vscode-languageserver';
import { TextDocument } from 'vscode-languageserver-textdocument';
import { type Config, Configs } from '../files/config.ts';
import { Selector } from '../files/discover.ts';
import { reasonOf } from '../files/io.ts';
import { lintOptionsOf, ruleWarnings } from '../files/lint-files.ts';
import { loadPlugins } from '../files/plugins.ts';
import { FormatError, format } from '../format/format.ts';
import type { LineRange } from '../format/options.ts';
import type { Finding } from '../lint/finding.ts';
import { completionsAt } from './completion.ts';
import { actionsFor, diagnosticOf, editsTo, rangeOf } from './convert.ts';
import type { Cursor } from './cursor.ts';
import { hoverAt } from './hover.ts';
import { definitionAt, nameRange, outlineOf } from './navigation.ts';
import { referencesAt, renameAt, renameableAt } from './references.ts';
import { pathOf, Workspace } from './workspace.ts';

/** Milliseconds without a keystroke before the other open documents are linted. */
const PAUSE = 100;

/** Serves FSH over the Language Server Protocol. */
export class LanguageServer {
  readonly #connection: Connection;
  readonly #documents = new TextDocuments(TextDocument);
  readonly #workspace = new Workspace(this.#documents, (message) => this.#tell(message));
  readonly #told = new Set<string>();
  /** What was last published for a document, and for which of its versions. */
  readonly #published = new Map<string, { version: number; findings: Finding[] }>();
  /** The configuration of a document that is no file yet is that of this folder. */
  #root = process.cwd();
  /** Counts the changes, so that linting stops when it is out of date. */
  #round = 0;
  #timer: NodeJS.Timeout | undefined;

  constructor(connection: Connection) {
    this.#connection = connection;
  }

  listen(): void {
    const connection = this.#connection;
    connection.onInitialize(({ workspaceFolders, rootUri }) => {
      this.#root = pathOf(workspaceFolders?.[0]?.uri ?? rootUri ?? '') ?? this.#root;
      const capabilities: ServerCapabilities = {
        textDocumentSync: { openClose: true, change: TextDocumentSyncKind.Incremental, save: true },
        documentFormattingProvider: true,
        documentRangeFormattingProvider: true,
        documentSymbolProvider: true,
        definitionProvider: true,
        referencesProvider: true,
        renameProvider: { prepareProvider: true },
        hoverProvider: true,
        completionProvider: { triggerCharacters: [...'.[^#$( '] },
        codeActionProvider: { codeActionKinds: [CodeActionKind.QuickFix, CodeActionKind.SourceFixAll] },
      };
      return { capabilities, serverInfo: { name: 'brazier' } };
    });
    this.#answerRequests();
    this.#documents.onDidChangeContent(({ document }) => this.#lintSoon(document));
    this.#documents.onDidSave(() => this.#reload());
    this.#documents.onDidClose(({ document }) => {
      this.#workspace.forget(document);
      this.#published.delete(document.uri);
      void connection.sendDiagnostics({ uri: document.uri, diagnostics: [] });
      this.#lintSoon();
    });
    connection.onDidChangeWatchedFiles(() => this.#reload());
    connection.onShutdown(() => clearTimeout(this.#timer));
    this.#documents.listen(connection);
    connection.listen();
  }

  #answerRequests(): void {
    const connection = this.#connection;
    const workspace = this.#workspace;
    const withDocument = <P extends { textDocument: { uri: string } }, R>(
      answer: (document: TextDocument, params: P) => R,
    ) => {
      return (params: P) => {
        const document = this.#documents.get(params.textDocument.uri);
        return document ? answer(document, params) : null;
      };
    };
    connection.onDocumentFormatting(withDocument((document) => this.#format(document)));
    connection.onDocumentRangeFormatting(
      withDocument((document, { range: { start, end } }) => {
        // A selection of whole lines ends at the start of the next.
        const last = end.character === 0 && end.line > start.line ? end.line : end.line + 1;
        return this.#format(document, [{ first: start.line + 1, last }]);
      }),
    );
    connection.onDocumentSymbol(withDocument((document) => outlineOf(workspace.fileOf(document))));
    const atCursor = <P extends TextDocumentPositionParams, R>(answer: (cursor: Cursor, params: P) => R) =>
      withDocument(async (document, params: P) => {
        const [file, offset] = [workspace.fileOf(document), document.offsetAt(params.position)];
        return answer({ file, offset, project: await workspace.projectOf(document) }, params);
      });
    connection.onDefinition(
      atCursor(({ file, offset, project }) => {
        const entity = definitionAt(file, offset, project);
        return (
          entity && { uri: workspace.uriOf(project.fileOf(entity)), range: nameRange(project.fileOf(entity), entity) }
        );
      }),
    );
    connection.onCompletion(atCursor(completionsAt));
    connection.onHover(atCursor(hoverAt));
    connection.onReferences(
      atCursor((cursor, { context }: ReferenceParams) =>
        referencesAt(cursor, context.includeDeclaration).map(({ file, ...span }) => ({
          uri: workspace.uriOf(file),
          range: rangeOf(file, span),
        })),
      ),
    );
    connection.onPrepareRename(
      atCursor((cursor) => {
        const span = renameableAt(cursor);
        return span && rangeOf(cursor.file, span);
      }),
    );
    connection.onRenameRequest(
      atCursor((cursor, { newName }: RenameParams) => {
        const changes: Record<string, TextEdit[]> = {};
        for (const { file, ...span } of renameAt(cursor, newName)) {
          const uri = workspace.uriOf(file);
          changes[uri] = [...(changes[uri] ?? []), { range: rangeOf(file, span), newText: newName }];
        }
        return { changes };
      }),
    );
    connection.onCodeAction(
      withDocument(async (document, { range, context: { only } }) => {
        const file = workspace.fileOf(document);
        const known = this.#published.get(document.uri);
        const findings = known?.version === document.version ? known.findings : await this.#lint(document);
        const actions = actionsFor(document.uri, file, findings, range);
        return actions.filter(({ kind }) => only?.some((wanted) => kind?.startsWith(wanted)) ?? true);
      }),
    );
  }

  /** Read at each use, so that an edit to it counts at once. Undefined for a document that is ignored. */
  #configOf({ uri }: TextDocument): Config | undefined {
    const path = pathOf(uri);
    const configs = new Configs(undefined, (message) => this.#tell(message));
    return !path || new Selector(configs).admits(path) ? configs.for(path ? dirname(path) : this.#root) : undefined;
  }

  async #format(document: TextDocument, lines?: LineRange[]): Promise<TextEdit[]> {
    const file = this.#workspace.fileOf(document);
    try {
      const config = this.#configOf(document);
      if (!config?.format.enabled) return [];
      const plugins = await loadPlugins(config.format.plugins, config.folder);
      return editsTo(file, format(file.document.text, { ...config.format.options, lines, plugins }));
    } catch (error) {
      // A syntax error is on the screen already.
      if (!(error instanceof FormatError && error.code === 'ERR_FSH_SYNTAX')) this.#tell(reasonOf(error));
      return [];
    }
  }

  async #lint(document: TextDocument): Promise<Finding[]> {
    try {
      const config = this.#configOf(document);
      if (!config?.lint.enabled) return [];
      for (const warning of ruleWarnings(config)) this.#tell(warning);
      return await this.#workspace.lint(document, await lintOptionsOf(config));
    } catch (error) {
      this.#tell(reasonOf(error));
      return this.#workspace.lint(document, {});
    }
  }

  /** A change in one file can make or mend a fault in any other. The edited one is linted first. */
  #lintSoon(edited?: TextDocument): void {
    this.#workspace.touch();
    const round = ++this.#round;
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.#publishAll(round, edited).catch((error) => this.#tell(reasonOf(error))), 0);
  }

  /** After a save or a change on disk, which may be to sushi-config.yaml or to a resource beside the FSH. */
  #reload(): void {
    this.#workspace.guides.forget();
    this.#lintSoon();
  }

  async #publishAll(round: number, edited: TextDocument | undefined): Promise<void> {
    if (edited) {
      await this.#publish(edited);
      await setTimeoutAsync(PAUSE, undefined, { ref: false });
    }
    for (const document of this.#documents.all()) {
      if (round !== this.#round) return;
      if (document !== edited) await this.#publish(document);
      await setImmediateAsync();
    }
    if (await this.#workspace.guides.readDeferred()) this.#lintSoon();
  }

  async #publish(document: TextDocument): Promise<void> {
    const { uri, version } = document;
    const findings = await this.#lint(document);
    if (this.#documents.get(uri)?.version !== version) return;
    this.#published.set(uri, { version, findings });
    const diagnostics = findings.map(diagnosticOf);
    await this.#connection.sendDiagnostics({ uri, version, diagnostics });
  }

  #tell(message: string): void {
    if (this.#told.has(message)) return;
    this.#told.add(message);
    void this.#connection.sendNotification('window/showMessage', { type: MessageType.Warning, message });
  }
}
