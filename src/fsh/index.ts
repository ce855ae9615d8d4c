/** `brazier/fsh`: parse, format and lint FHIR Shorthand. Nothing here touches the file system. */
export { FormatError, format } from './format/format.ts';
export type { FormatOptions, FormatPlugin, FormatRequest, LineRange } from './format/options.ts';
export type { Level, RuleId, Severity } from './lint/catalog.ts';
export type { Finding, Fix } from './lint/finding.ts';
export { applyFixes, type LintOptions, lint } from './lint/lint.ts';
export type { SourceFile } from './lint/project.ts';
export { parse } from './syntax/parser.ts';
export type { EntityKind, Token, TokenKind } from './syntax/tokens.ts';
export type { Document, Entity, Statement, StatementKind, SyntaxProblem, TextEdit } from './syntax/tree.ts';
export { print } from './syntax/tree.ts';
