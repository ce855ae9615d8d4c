/** The functions of FHIRPath that invariants commonly use. */
import { ExactNumber } from '../../resource.ts';
import { type Answer, every } from '../../terminology/answer.ts';
import { hasContent, narrativeFault } from '../narrative.ts';
import { descendantsOf, Node } from '../node.ts';
import { patternCost } from './pattern-cost.ts';
import {
  asItems,
  distinct,
  EMPTY,
  type Evaluate,
  type Item,
  type Items,
  identityOf,
  Missing,
  plainOf,
  type Scope,
  single,
  spend,
  stringOf,
  truthOf,
} from './values.ts';

/** `self` is what the arguments are evaluated on, unless the function iterates. */
export type Apply = (input: Items, scope: Scope, args: readonly Evaluate[], self: Items) => Items;

/** Maps each item to a collection, and pays for the result as it grows. */
export function flatten(input: Items, scope: Scope, map: (item: Item) => Items): Items {
  const found: Item[] = [];
  for (const item of input) {
    const items = map(item);
    spend(scope, 1 + items.length);
    if (input.length === 1) return items;
    for (const each of items) found.push(each);
  }
  return found;
}

const argument = (args: readonly Evaluate[], at: number, self: Items, scope: Scope): Items =>
  args[at]?.(self, scope) ?? EMPTY;

const where: Apply = (input, scope, args) => {
  spend(scope, input.length);
  return input.filter((item) => truthOf(argument(args, 0, [item], scope)));
};

const select: Apply = (input, scope, args) => flatten(input, scope, (item) => argument(args, 0, [item], scope));

const repeat: Apply = (input, scope, args, self) => {
  const found = new Set<Item>();
  for (let next = input; next.length > 0; ) {
    next = select(next, scope, args, self).filter((item) => !found.has(item) && found.add(item));
  }
  return [...found];
};

/** A function of a string and of arguments that are single values. */
function onText(apply: (text: string, args: string[], scope: Scope) => Item | undefined): Apply {
  return (input, scope, args, self) => {
    const text = stringOf(input);
    if (text === undefined) return EMPTY;
    const values = args.map((arg) => plainOf(single(arg(self, scope))));
    if (values.includes(undefined)) return EMPTY;
    spend(scope, 1 + (text.length >> 6));
    const result = apply(text, values.map(String), scope);
    return result === undefined ? EMPTY : [result];
  };
}

/** Without the `u` flag, which forbids escapes that R4's own patterns use, unless the pattern needs it. */
function regExpFor(pattern: string, text: string, scope: Scope, flags = ''): RegExp {
  if (!scope.isTrusted) spend(scope, patternCost(pattern, text.length) / 64);
  return new RegExp(pattern, `s${flags}${/\\p\{/i.test(pattern) ? 'u' : ''}`);
}

/** A function of two collections, by whether each item of the input is in the argument. */
function onSets(apply: (input: Items, isInOther: (item: Item) => boolean, scope: Scope) => Items): Apply {
  return (input, scope, args, self) => {
    const other = input.length === 0 ? EMPTY : argument(args, 0, self, scope);
    const identities = new Set(other.map((item) => identityOf(item, scope)));
    return apply(input, (item) => identities.has(identityOf(item, scope)), scope);
  };
}

function onNodes(map: (node: Node, scope: Scope) => Items): Apply {
  return (input, scope) => flatten(input, scope, (item) => (item instanceof Node ? map(item, scope) : EMPTY));
}

/** A question to the definitions, about every item. */
function asking(ask: (item: Item, canonical: string, scope: Scope) => Answer): Apply {
  return (input, scope, args, self) => {
    const canonical = stringOf(argument(args, 0, self, scope));
    if (canonical === undefined || input.length === 0) return EMPTY;
    spend(scope, input.length);
    const answer = every(input, (item) => ask(item, canonical, scope));
    if (typeof answer !== 'boolean') throw new Missing(answer.missing);
    return asItems(answer);
  };
}

const combine: Apply = (input, scope, args, self) => {
  const other = argument(args, 0, self, scope);
  spend(scope, input.length + other.length);
  return [...input, ...other];
};

function toText(input: Items): Items {
  const item = single(input);
  if (item instanceof Node && item.value instanceof ExactNumber) return [item.value.text];
  const value = plainOf(item);
  return value === undefined || typeof value === 'object' ? EMPTY : [String(value)];
}

function toNumber(pattern: RegExp): Apply {
  return (input) => {
    const value = plainOf(single(input));
    return typeof value === 'boolean' || pattern.test(String(value)) ? [Number(value)] : EMPTY;
  };
}

const count = (args: readonly Evaluate[], self: Items, scope: Scope): number =>
  Math.max(0, Number(plainOf(single(argument(args, 0, self, scope)))));

/** By name and number of arguments. */
export const FUNCTIONS = new Map<string, Apply>(
  Object.entries<Apply>({
    'empty/0': (input) => asItems(input.length === 0),
    'exists/0': (input) => asItems(input.length > 0),
    'exists/1': (input, scope, args, self) => asItems(where(input, scope, args, self).length > 0),
    'all/1': (input, scope, args, self) => asItems(where(input, scope, args, self).length === input.length),
    'not/0': (input) => {
      const truth = truthOf(input);
      return truth === undefined ? EMPTY : asItems(!truth);
    },
    'allTrue/0': (input) => asItems(input.every((item) => plainOf(item) === true)),
    'anyTrue/0': (input) => asItems(input.some((item) => plainOf(item) === true)),
    'allFalse/0': (input) => asItems(input.every((item) => plainOf(item) === false)),
    'anyFalse/0': (input) => asItems(input.some((item) => plainOf(item) === false)),
    'count/0': (input) => [input.length],
    'where/1': where,
    'select/1': select,
    'repeat/1': repeat,
    'iif/2': (input, scope, args) =>
      truthOf(argument(args, 0, input, scope)) ? argument(args, 1, input, scope) : EMPTY,
    'iif/3': (input, scope, args) => argument(args, truthOf(argument(args, 0, input, scope)) ? 1 : 2, input, scope),
    'trace/1': (input) => input,
    'trace/2': (input) => input,
    'single/0': (input) => (single(input) === undefined ? EMPTY : input),
    'first/0': (input) => input.slice(0, 1),
    'last/0': (input) => input.slice(-1),
    'tail/0': (input) => input.slice(1),
    'skip/1': (input, scope, args, self) => input.slice(count(args, self, scope)),
    'take/1': (input, scope, args, self) => input.slice(0, count(args, self, scope)),
    'distinct/0': distinct,
    'isDistinct/0': (input, scope) => asItems(distinct(input, scope).length === input.length),
    'combine/1': combine,
    'union/1': (input, scope, args, self) => distinct(combine(input, scope, args, self), scope),
    'intersect/1': onSets((input, isInOther, scope) => distinct(input.filter(isInOther), scope)),
    'exclude/1': onSets((input, isInOther) => input.filter((item) => !isInOther(item))),
    'subsetOf/1': onSets((input, isInOther) => asItems(input.every(isInOther))),
    'children/0': onNodes((node) => node.children()),
    'descendants/0': onNodes((node) => descendantsOf(node)),
    'extension/1': (input, scope, args, self) => {
      const url = stringOf(argument(args, 0, self, scope));
      const all = flatten(input, scope, (item) => (item instanceof Node ? item.named('extension') : EMPTY));
      return all.filter((extension) => extension instanceof Node && extension.text('url') === url);
    },
    'hasValue/0': (input) => {
      const value = input.length === 1 ? plainOf(input[0]) : undefined;
      return asItems(value !== undefined && typeof value !== 'object');
    },
    'resolve/0': onNodes((node, scope) => [scope.resolve(node)]),
    'memberOf/1': asking((item, valueSet, scope) => scope.memberOf(item, valueSet)),
    'conformsTo/1': asking((item, profile, scope) => item instanceof Node && scope.conformsTo(item, profile)),
    'htmlChecks/0': onText((html) => narrativeFault(html) === undefined && hasContent(html)),
    'toString/0': toText,
    'toInteger/0': toNumber(/^[+-]?\d+$/),
    'toDecimal/0': toNumber(/^[+-]?\d+(?:\.\d+)?$/),
    'length/0': onText((text) => text.length),
    'lower/0': onText((text) => text.toLowerCase()),
    'upper/0': onText((text) => text.toUpperCase()),
    'startsWith/1': onText((text, [part = '']) => text.startsWith(part)),
    'endsWith/1': onText((text, [part = '']) => text.endsWith(part)),
    'contains/1': onText((text, [part = '']) => text.includes(part)),
    'indexOf/1': onText((text, [part = '']) => text.indexOf(part)),
    'substring/1': onText((text, [start]) => (text[Number(start)] ? text.slice(Number(start)) : undefined)),
    'substring/2': onText((text, [start, length]) =>
      text[Number(start)] ? text.slice(Number(start), Number(start) + Number(length)) : undefined,
    ),
    'matches/1': onText((text, [pattern = ''], scope) => regExpFor(pattern, text, scope).test(text)),
    'replaceMatches/2': onText((text, [pattern = '', replacement = ''], scope) => {
      spend(scope, (text.length * replacement.length * (replacement.includes('$') ? text.length : 1)) >> 3);
      return text.replace(regExpFor(pattern, text, scope, 'g'), replacement);
    }),
  }),
);
