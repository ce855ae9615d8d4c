// SUSHI's own lexer and importer, as the judge of what a text means.
import { createRequire } from 'node:module';

const require = createRequire(import.meta.url);
const { FSHImporter } = require('fsh-sushi/dist/import/FSHImporter.js');
const { RawFSH } = require('fsh-sushi/dist/import/RawFSH.js');
const { switchToSecretLogger, restoreMainLogger } = require('fsh-sushi/dist/utils/FSHLogger.js');
const Lexer = require('fsh-sushi/dist/import/generated/FSHLexer.js').default;
const { InputStream } = createRequire(require.resolve('fsh-sushi'))('antlr4');

function withoutPositions(key, value) {
  if (key === 'sourceInfo') return undefined;
  if (value instanceof Map) return [...value];
  if (typeof value === 'bigint' || value instanceof RegExp) return `${typeof value} ${value}`;
  return value?.constructor && value.constructor !== Object && typeof value === 'object' && !Array.isArray(value)
    ? { class: value.constructor.name, ...value }
    : value;
}

/** All that SUSHI takes from the texts, inserted RuleSets included, and the errors that it logs. */
export function readBySushi(...texts: string[]) {
  const logger = switchToSecretLogger();
  let meaning = '';
  const errors: string[] = [];
  // The parser for templates has no logger, and prints its errors.
  const { error: print } = console;
  console.error = (message) => errors.push(message);
  try {
    const documents = new FSHImporter().import(texts.map((text, at) => new RawFSH(text, `${at}.fsh`)));
    meaning = JSON.stringify(documents, withoutPositions, 1);
  } catch (error) {
    errors.push(String(error));
  }
  console.error = print;
  errors.push(...restoreMainLogger(logger).errors.map(({ message }) => String(message)));
  return { meaning, errors };
}

/** The tokens that SUSHI's parser is given, by their names in its grammar. */
export function sushiTokens(text: string): { name: string; text: string }[] {
  const lexer = new Lexer(new InputStream(`${text}\n`));
  lexer.removeErrorListeners();
  const tokens = lexer.getAllTokens().filter(({ channel }) => channel === 0);
  return tokens.map(({ type, text }) => ({ name: Lexer.symbolicNames[type], text }));
}
