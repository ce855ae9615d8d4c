/** Finds the line and column of an issue's element in the JSON text that it came from. */
import { capitalized } from '../../text/capitalized.ts';
import { endOfString } from '../json-fault.ts';

export interface Position {
  line: number;
  column: number;
}

/** A member starts at its key. The items of an array are under their indexes. */
interface Place extends Position {
  children?: Map<string, Place>;
}

const STEP = /\.(?:(\w+)|`((?:[^`\\]|\\.)*)`)(?:\.ofType\((\w+)\))?(?:\[(\d+)\])?/g;

/** The text must be valid JSON, with `\n` for line ends. */
function readPlaces(text: string): Place {
  const top: Place = { line: 1, column: 1, children: new Map() };
  const open = [{ place: top, isArray: true }];
  let line = 1;
  let lineStart = 0;
  let current = top;
  let isAtStart = true;
  for (let at = 0; at < text.length; at++) {
    const character = text.charAt(at);
    if (character === '\n') [line, lineStart] = [line + 1, at + 1];
    if (character <= ' ') continue;
    if (character === '}' || character === ']') open.pop();
    const end = character === '"' ? endOfString(text, at) : at;
    const holder = open.at(-1);
    if (isAtStart && holder && character !== '}' && character !== ']') {
      const { place, isArray } = holder;
      place.children ??= new Map();
      current = { line, column: at - lineStart + 1 };
      place.children.set(isArray ? String(place.children.size) : JSON.parse(text.slice(at, end + 1)), current);
    }
    if (character === '{' || character === '[') open.push({ place: current, isArray: character === '[' });
    isAtStart = character === '{' || character === '[' || character === ',';
    at = end;
  }
  return top.children?.get('0') ?? top;
}

/** The member for an element: its own key, a choice's key, or `_name` for what lies within a primitive. */
function memberOf({ children }: Place, name: string, type: string, isLast: boolean): Place | undefined {
  const key = name + capitalized(type);
  const [own, extras] = [children?.get(key), children?.get(`_${key}`)];
  const isChoice = (other: string) => other.startsWith(name) && /^[A-Z]/.test(other.slice(name.length));
  const choice =
    /^(?:value|effective|onset|performed|occurrence)$/.test(name) && [...(children?.keys() ?? [])].find(isChoice);
  return (isLast ? (own ?? extras) : (extras ?? own)) ?? (choice ? children?.get(choice) : undefined);
}

/**
 * Gives the position of a FHIRPath, or that of its nearest ancestor if the element is absent. `item` is the resource's
 * index, in a text that holds an array of them.
 */
export function locator(text: string): (expression: string | undefined, item?: number) => Position {
  let root: Place | undefined;
  return (expression = '', item = undefined) => {
    root ??= readPlaces(text);
    let place = (item === undefined ? undefined : root.children?.get(String(item))) ?? root;
    const steps = [...expression.matchAll(STEP)];
    for (const [at, [, name, quoted = '', type = '', index]] of steps.entries()) {
      const member = memberOf(place, name ?? quoted, type, at === steps.length - 1);
      if (!member) break;
      place = (index === undefined ? undefined : member.children?.get(index)) ?? member;
    }
    return { line: place.line, column: place.column };
  };
}
