// The real fix for the slips that people make in a statement. Each is offered only if it makes the statement FSH.
import { endOf, keywordOf, startsLine, type Token } from './tokens.ts';
import { applyEdits, type Entity, type Statement, type SyntaxProblem, spanOf, type TextEdit } from './tree.ts';

interface Advice {
  readonly message: string;
  readonly description: string;
  readonly edits: readonly TextEdit[];
  /** Whether the text could also mean something else. */
  readonly isGuess?: boolean;
}

interface Slip {
  readonly text: string;
  readonly statement: Statement;
  readonly tokens: Statement['tokens'];
  /** The kinds of the statements that a text is read as in this definition; undefined if it is not FSH. */
  read(text: string): Statement['kind'][] | undefined;
}

/** Fields of ElementDefinition that are rarely the name of a child element as well. */
const ELEMENT_FIELD =
  /^(?:short|definition|comment|requirements|alias|slicing|binding|constraint|mustSupport|isModifier\w*|isSummary|maxLength|meaningWhenMissing|orderMeaning|mapping|example|(?:fixed|pattern|defaultValue|minValue|maxValue)[A-Z]\w*)\b/;
const PROSE_FIELD = /^\^(?:short|definition|comment|requirements|title|description|purpose|publisher|copyright)$/;
const TAKES_TEXT = ['Title', 'Description', 'Expression', 'XPath', 'Target'];
const MOST_TOKENS = 400;

const insert = (start: number, text: string): TextEdit => ({ start, end: start, text });
const isFlag = (token: Token | undefined) => token?.kind === 'flag' || token?.kind === 'modifier';
const isConstraining = (entity: Entity | undefined) => entity?.kind !== 'Instance' && entity?.kind !== 'Invariant';

function missingStar({ text, tokens, read }: Slip): Advice | undefined {
  const edits: TextEdit[] = [];
  let isGuess = false;
  const starts = tokens.filter((token, at) => at > 0 && startsLine(token));
  let from = tokens[0].start;
  let star = '';
  for (const token of starts) {
    const kinds = read(star + text.slice(from, token.start));
    if (!kinds || token.kind === 'and' || token.kind === 'or' || token.kind === 'string') continue;
    isGuess ||= star !== '' && kinds.at(-1) === 'path';
    const bullet = /^(?:\*|[-•+](?=$))/.exec(token.text)?.[0] ?? '';
    from = token.start + bullet.length;
    star = '* ';
    const end = bullet === token.text ? (tokens[tokens.indexOf(token) + 1]?.start ?? from) : from;
    edits.push({ start: token.start, end, text: star });
    isGuess ||= bullet === '' && token === tokens.at(-1) && token.kind === 'word';
  }
  const message = 'A rule starts on its own line with "*" and a space.';
  return edits.length > 0 ? { message, description: 'Start the rule with "* "', edits, isGuess } : undefined;
}

function flagBeforeCardinality({ tokens }: Slip): Advice | undefined {
  const edits = tokens.flatMap((token, at) => {
    if (token.kind !== 'cardinality' || !isFlag(tokens[at - 1])) return [];
    const first = tokens[tokens.slice(0, at).findLastIndex((other) => !isFlag(other)) + 1] as Token;
    return [
      insert(first.start, `${token.text} `),
      { start: token.start - token.gap.length, end: endOf(token), text: '' },
    ];
  });
  const message = 'The cardinality comes before the flags, as in "1..1 MS".';
  return edits.length > 0 ? { message, description: 'Put the cardinality first', edits } : undefined;
}

function separatedTypes({ text, tokens, statement }: Slip): Advice | undefined {
  const only = tokens.find(({ kind }) => kind === 'only');
  const from = only ?? tokens.find((token) => token.text.startsWith('Reference('));
  if (!from || tokens.some(({ kind }) => kind === 'equals')) return undefined;
  const end = tokens.find(({ kind }) => kind === 'string')?.start ?? spanOf(statement).end;
  // A bar before a digit starts a version.
  const edits = [...text.slice(from.start, end).matchAll(/ *(?:\|(?!\d)|,) */g)].map(({ index, 0: found }) => ({
    start: from.start + index,
    end: from.start + index + found.length,
    text: ' or ',
  }));
  const message = 'Types are separated by "or", as in "Reference(A or B)".';
  return edits.length > 0 ? { message, description: 'Separate the types with "or"', edits } : undefined;
}

/** How a rule's parts are often misspelt: a pattern for the text before any string, what it should be, and why. */
const MISSPELLINGS: [RegExp, (...found: string[]) => string, string][] = [
  [
    / *, +|,(?=\r?\n)/g,
    (found) => (found === ',' ? ' and' : ' and '),
    'Paths, slices and invariants are separated by "and".',
  ],
  [
    /(?<=\s)(\d+) *(?:\.{2,3}|…) *(\d+|[*nN])(?=\s|$)/g,
    (_, min, max = '') => `${min}..${max.replace(/n/i, '*')}`,
    'A cardinality is written as "0..1" or "1..*".',
  ],
  [/(?<=\S\s+)(?:ms|su)(?=\s|$)/gi, (flag = '') => flag.toUpperCase(), 'Flags are written in capitals, as in "MS".'],
  [/(?<=\scontains\s.*\s)as(?=\s)/gs, () => 'named', 'An extension gets its slice name with "named".'],
  [/(?<=^\* +\S+(?: +\^\S+)?)(?: *:=?| +==) +/g, () => ' = ', 'A value follows " = ".'],
  [/(?<== +[^\s#]+) +(?=#)/g, () => '', 'A code follows its system without a space.'],
];

function misspelt([pattern, meant, message]: (typeof MISSPELLINGS)[number]): (slip: Slip) => Advice | undefined {
  return ({ text, tokens, statement }) => {
    const { start, end } = spanOf(statement);
    const typed = tokens[0].kind === 'star' ? (text.slice(start, end).split('"')[0] as string) : '';
    const edits = [...typed.matchAll(pattern)]
      .map((found) => ({
        start: start + found.index,
        end: start + found.index + found[0].length,
        text: meant(...found),
      }))
      .filter((edit) => edit.text !== text.slice(edit.start, edit.end));
    return { message, description: 'Correct the rule', edits };
  };
}

function bareOption({ tokens }: Slip): Advice | undefined {
  const last = tokens.at(-1) as Token;
  const word = /^[#([]?(example|preferred|extensible|required|exactly)[)\]]?$/i.exec(last.text)?.[1]?.toLowerCase();
  if (!word) return undefined;
  const edits = [{ start: last.start, end: endOf(last), text: `(${word})` }];
  return { message: `Write this in parentheses: (${word}).`, description: `Write (${word})`, edits };
}

function parenthesisInArgument({ text, tokens, statement }: Slip): Advice | undefined {
  const list = tokens.find(({ kind }) => kind === 'arguments');
  if (!list) return undefined;
  const edits: TextEdit[] = [];
  let depth = 0;
  const inner = text.slice(list.start + 1, spanOf(statement).end - 1);
  for (const { index, 0: found } of inner.matchAll(/\\.|\[\[.*?\]\]|[(),]/g)) {
    if (found === ')' || (found === ',' && depth > 0)) edits.push(insert(list.start + 1 + index, '\\'));
    depth += found === '(' ? 1 : found === ')' ? -1 : 0;
  }
  const message = 'The first ")" ends the arguments. Within one, write it as \\) or put the argument in [[ ]].';
  return { message, description: 'Escape the inner parentheses', edits, isGuess: depth !== 0 };
}

function missingCaret({ tokens, statement: { entity } }: Slip): Advice | undefined {
  const equals = tokens.findIndex(({ kind }) => kind === 'equals');
  const field = tokens[equals - 1];
  if (!field || equals < 2 || !/^[a-z]/.test(field.text)) return undefined;
  const before = tokens[equals - 2] as Token;
  if (equals === 3 && before.kind !== 'code' && !(isConstraining(entity) && ELEMENT_FIELD.test(field.text))) {
    const message = `Write ${before.text}.${field.text} for a child element${isConstraining(entity) ? `, or ^${field.text} for a field of the element's definition` : ''}.`;
    const edits = [{ start: endOf(before), end: field.start, text: '.' }];
    return { message, description: 'Join the path with "."', edits, isGuess: isConstraining(entity) };
  }
  const message = `A field of the definition starts with a caret: ^${field.text}.`;
  return { message, description: `Write ^${field.text}`, edits: [insert(field.start, '^')] };
}

function missingEquals({ tokens }: Slip): Advice | undefined {
  const at = tokens[2]?.kind === 'caret' ? 3 : 2;
  const value = tokens[at];
  if (!value || !/^(?:string|multiline|code|number|boolean)$/.test(value.kind)) return undefined;
  if (tokens[0].kind !== 'star' || (value.kind === 'number' && at === 2 && tokens[1]?.kind !== 'caret'))
    return undefined;
  return { message: 'A value follows " = ".', description: 'Add "="', edits: [insert(value.start, '= ')] };
}

/** `* a only B MS` is two rules on one path. */
function twoRules({ text, tokens, statement, read }: Slip): Advice | undefined {
  const [star, path] = tokens;
  if (star.kind !== 'star' || !path || tokens.some(({ kind }) => kind === 'contains')) return undefined;
  const again = `* ${path.text.replaceAll('[+]', '[=]')} `;
  const ending = text.includes('\r\n') ? '\r\n' : '\n';
  const edits: TextEdit[] = [];
  const kinds: Statement['kind'][] = [];
  for (let from = 2; from < tokens.length; ) {
    const kindUpTo = (last: Token) => read(again + text.slice(tokens[from]?.start, endOf(last)))?.[0];
    const last = tokens.findLastIndex((token, at) => at >= from && at < from + 24 && kindUpTo(token));
    const kind = last < 0 ? undefined : kindUpTo(tokens[last] as Token);
    if (!kind || kinds.includes(kind)) return undefined;
    kinds.push(kind);
    const next = tokens[last + 1];
    const margin = ending + ' '.repeat(statement.indent);
    if (next) edits.push({ start: next.start - next.gap.length, end: next.start, text: margin + again });
    from = last + 1;
  }
  const rest = text.slice(edits[0]?.end, edits[1]?.start ?? spanOf(statement).end);
  const message = `A rule does one thing. Make this a rule of its own: "${again}${rest}".`;
  return { message, description: 'Split the rule', edits };
}

function innerQuotes({ text, tokens, statement }: Slip): Advice | undefined {
  const first = tokens.find((token) => token.text.startsWith('"'));
  const typed = first ? text.slice(first.start + 1, spanOf(statement).end) : '';
  if (!first || first.text.startsWith('"""') || !typed.endsWith('"') || /[\r\n]/.test(typed)) return undefined;
  const edits = [...typed.slice(0, -1).matchAll(/\\.|" +"|"/g)].flatMap(({ index, 0: found }) =>
    found === '"' ? insert(first.start + 1 + index, '\\') : [],
  );
  const message = 'A quote within a string is written \\".';
  return { message, description: 'Escape the inner quotes', edits, isGuess: edits.length % 2 === 1 };
}

function unquotedText({ text, tokens, statement }: Slip): Advice | undefined {
  const isMetadata = tokens[0].kind === 'keyword';
  if (isMetadata && !TAKES_TEXT.includes(keywordOf(tokens[0]))) return undefined;
  const code = tokens.findIndex(({ kind }) => kind === 'code');
  const equals = tokens.findIndex(({ kind }) => kind === 'equals' || kind === 'arrow');
  const isDisplay = !isMetadata && code > 0 && code === Math.max(equals + 1, 1);
  const first = isMetadata ? tokens[1] : isDisplay ? tokens[code + 1] : equals > 0 ? tokens[equals + 1] : undefined;
  const { end } = spanOf(statement);
  const typed = text.slice(first?.start ?? end, end);
  if (!first || /^["“”„]|[\r\n]/.test(typed)) return undefined;
  const quoted = `"${typed.replace(/^'(.*)'$/, '$1').replace(/["\\]/g, '\\$&')}"`;
  // After a whole value, more words may be a remark; after a concept's code, a display and a definition.
  const isProse =
    PROSE_FIELD.test(tokens[equals - 1]?.text ?? '') || (first.kind === 'word' && /^\p{L}+$/u.test(first.text));
  const isGuess = !isMetadata && (typed.includes('"') || (isDisplay ? equals > 0 : !isProse));
  const edits = [{ start: first.start, end, text: quoted }];
  return { message: 'A text goes in double quotes.', description: 'Put the text in quotes', edits, isGuess };
}

const SLIPS = [
  missingStar,
  flagBeforeCardinality,
  separatedTypes,
  bareOption,
  ...MISSPELLINGS.map(misspelt),
  parenthesisInArgument,
  missingCaret,
  missingEquals,
  twoRules,
  innerQuotes,
  unquotedText,
];

/** The problem of an invalid statement, with the message and the fix of the slip that explains it, if one does. */
export function withAdvice(
  problem: SyntaxProblem,
  text: string,
  statement: Statement,
  read: Slip['read'],
): SyntaxProblem {
  const { tokens } = statement;
  if (tokens.length > MOST_TOKENS || problem.code === 'keyword') return problem;
  const { start, end } = spanOf(statement);
  for (const adviceFor of SLIPS) {
    const advice = adviceFor({ text, statement, tokens, read });
    if (!advice?.edits.length) continue;
    const { message, description, edits, isGuess } = advice;
    const moved = edits.map((edit) => ({ ...edit, start: edit.start - start, end: edit.end - start }));
    if (!read(applyEdits(text.slice(start, end), moved))) continue;
    const hidesComment = statement.to - statement.from > tokens.length && adviceFor !== missingStar;
    return { ...problem, message, fix: { description, edits, safe: !isGuess && !hidesComment } };
  }
  return problem;
}
