import { dirname } from 'node:path';
import {
  CodeActionKind,
  type Connection,
  MessageType,
  type ServerCapabilities,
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
import { linterFor } from '../lint/lint.ts';
import type { Project } from '../lint/project.ts';
import { actionsFor, diagnosticOf, editsTo } from './convert.ts';
import { definitionAt, nameRange, outlineOf } from './navigation.ts';
import { pathOf, Workspace } from './workspace.ts';

/** Milliseconds without a keystroke before the open documents are linted. */
const PAUSE = 100;

/** Serves FSH over the Language Server Protocol. */
export class LanguageServer {
  readonly #connection: Connection;
  readonly #documents = new TextDocuments(TextDocument);
  readonly #workspace = new Workspace(this.#documents);
  readonly #told = new Set<string>();
  /** What was last published for a document, and for which of its versions. */
  readonly #published = new Map<string, { version: number; findings: Finding[] }>();
  /** The configuration of a document that is no file yet is that of this folder. */
  #root = process.cwd();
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
        codeActionProvider: { codeActionKinds: [CodeActionKind.QuickFix, CodeActionKind.SourceFixAll] },
      };
      return { capabilities, serverInfo: { name: 'brazier' } };
    });
    this.#answerRequests();
    this.#documents.onDidChangeContent(() => this.#lintSoon());
    this.#documents.onDidSave(() => this.#lintSoon());
    this.#documents.onDidClose(({ document }) => {
      this.#workspace.forget(document);
      this.#published.delete(document.uri);
      void connection.sendDiagnostics({ uri: document.uri, diagnostics: [] });
      this.#lintSoon();
    });
    connection.onDidChangeWatchedFiles(() => this.#lintSoon());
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
    connection.onDefinition(
      withDocument((document, { position }) => {
        const project = workspace.projectsOf([document])[0] as Project;
        const entity = definitionAt(workspace.fileOf(document), document.offsetAt(position), project);
        return entity
          ? { uri: workspace.uriOf(project.fileOf(entity)), range: nameRange(project.fileOf(entity), entity) }
          : null;
      }),
    );
    connection.onCodeAction(
      withDocument(async (document, { range, context: { only } }) => {
        const file = workspace.fileOf(document);
        const known = this.#published.get(document.uri);
        const findings =
          known?.version === document.version
            ? known.findings
            : await this.#lint(document, workspace.projectsOf([document])[0] as Project);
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

  async #lint(document: TextDocument, project: Project): Promise<Finding[]> {
    const file = this.#workspace.fileOf(document);
    try {
      const config = this.#configOf(document);
      if (!config?.lint.enabled) return [];
      for (const warning of ruleWarnings(config)) this.#tell(warning);
      return linterFor(project, await lintOptionsOf(config))(file);
    } catch (error) {
      this.#tell(reasonOf(error));
      return linterFor(project, {})(file);
    }
  }

  /** A change in one file can make or mend a fault in any other. */
  #lintSoon(): void {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.#publish().catch((error) => this.#tell(reasonOf(error))), PAUSE);
  }

  async #publish(): Promise<void> {
    const documents = this.#documents.all();
    const projects = this.#workspace.projectsOf(documents);
    const runs = documents.map(async (document, at) => {
      const { uri, version } = document;
      const file = this.#workspace.fileOf(document);
      const findings = await this.#lint(document, projects[at] as Project);
      if (this.#documents.get(uri)?.version !== version) return;
      this.#published.set(uri, { version, findings });
      await this.#connection.sendDiagnostics({
        uri,
        version,
        diagnostics: findings.map((finding) => diagnosticOf(file, finding)),
      });
    });
    await Promise.all(runs);
  }

  #tell(message: string): void {
    if (this.#told.has(message)) return;
    this.#told.add(message);
    void this.#connection.sendNotification('window/showMessage', { type: MessageType.Warning, message });
  }
}
