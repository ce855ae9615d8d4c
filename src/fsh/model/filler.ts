// Fills in a resource, or a part of one, rule by rule.
import { plain, valueToken } from '../lint/entity.ts';
import type { Statement } from '../syntax/tree.ts';
import { checkModifier } from './constraints.ts';
import { cardinalityOf, newElement, soleType } from './element.ts';
import type { Part, Report } from './faults.ts';
import type { Model } from './model.ts';
import { isExtensionPlace, locate, malformed, type Place, rootPlace, type Segment, segmentsOf, step } from './paths.ts';
import { type Item, type List, newItem } from './required.ts';
import type { Structure } from './structure.ts';
import { checkValue } from './values.ts';

/** Types that SUSHI borrows from R5 for instances in an R4 guide. */
export const BORROWED = ['ActorDefinition', 'Requirements', 'SubscriptionTopic', 'TestPlan'];

/** Where a step leads. Every item of a list shares it. */
interface Branch {
  readonly place: Place;
  /** The same for each spelling of one element or slice. */
  readonly key: string;
}

/** A rule, with the part of its path that goes on from an item. */
interface Entry {
  readonly statement: Statement;
  readonly path: string;
  readonly own: string;
  /** The token that holds `own`. */
  readonly token: Part | undefined;
}

interface Listener {
  /** Hears of the item that each rule without a value leads to. */
  onPath?: (rule: Statement, item: Item) => void;
}

/** For `Project.derive`. */
export const listenerOf = (): Listener => ({});

export class Filler {
  readonly root: Item;
  readonly #model: Model;
  readonly #listener: Listener;
  readonly #segments = new Map<string, Segment[] | undefined>();
  readonly #branches = new Map<Place, Map<string, Branch>>();

  constructor(place: Place, model: Model) {
    this.root = newItem(place);
    this.#model = model;
    this.#listener = model.project.derive(listenerOf);
  }

  /** Gives the item that the rule's path leads to. */
  fill(from: Item, { statement, path, own, token }: Entry, report: Report): Item | undefined {
    const fail: Report = (fault) => report(locate(fault, token));
    if (!this.#segments.has(own)) this.#segments.set(own, segmentsOf(own));
    const segments = this.#segments.get(own);
    if (!segments) return void fail(malformed(own));
    let item: Item | undefined = from;
    for (const segment of segments) {
      if (segment.name === 'resourceType' && item.parent) {
        if (item.isRetyped || this.#holdsResource(item.place)) return void this.#setType(item, statement, report);
      }
      item = this.#descend(item, segment, fail);
      if (!item) return undefined;
    }
    if (statement.kind === 'path') this.#listener.onPath?.(statement, item);
    else if (statement.kind !== 'insert') this.#assign(item, path, statement, report);
    return item;
  }

  #holdsResource({ element: { types = [] } }: Place): boolean {
    return types.length > 0 && types.every(({ code }) => this.#model.type(code)?.kind === 'resource');
  }

  #setType(item: Item, statement: Statement, report: Report): void {
    const part = valueToken(statement);
    if (!part) return;
    const structure = this.#model.type(plain(part));
    retype(item, structure);
    markSet(item);
    if (structure || BORROWED.includes(plain(part))) return;
    report({ ruleId: 'correctness/invalid-value', part, message: `${part.text} is no type of resource.` });
  }

  #branch(item: Item, segment: Segment, fail: Report): Branch | undefined {
    const model = this.#model;
    // A later rule may still say which resource it is.
    const isOpen = item.parent && !item.isRetyped && this.#holdsResource(item.place);
    if (isOpen && model.type(soleType(item.place.element) ?? 'Resource')?.isAbstract) retype(item, undefined);
    let isSound = true;
    const note: Report = (fault) => {
      isSound = false;
      fail(fault);
    };
    const place = step(item.place, segment, model, 'instance', note);
    if (!place) return undefined;
    const extension = isExtensionPlace(place) && place.slice ? model.extension(place.slice) : undefined;
    if (extension && place.slice === extension.url) {
      checkModifier(extension.root, place, { start: 0, text: segment.slices.join('/') }, note);
    }
    const branch = { place, key: `${place.name} ${place.slice ?? ''}` };
    if (isSound)
      this.#branches.set(item.place, (this.#branches.get(item.place) ?? new Map()).set(segment.list, branch));
    return branch;
  }

  /** The item that one step leads to, which is made if it is new. */
  #descend(item: Item, segment: Segment, fail: Report): Item | undefined {
    const branch = this.#branches.get(item.place)?.get(segment.list) ?? this.#branch(item, segment, fail);
    if (!branch) return undefined;
    const { list, index: typed } = segment;
    let known: List | undefined;
    for (const other of item.lists ?? []) if (other.key === branch.key) known = other;
    if (typed === '=' && !known) {
      const message = `${list}[=] means the item of the last ${list}[+], but there is none yet.`;
      fail({
        ruleId: 'correctness/invalid-index',
        message,
        part: { start: 0, text: `${list}[=]` },
        meant: `${list}[+]`,
      });
    }
    const index = typed === '+' ? (known?.last ?? -1) + 1 : typed === '=' ? (known?.last ?? 0) : Number(typed ?? 0);
    const { element } = branch.place;
    if (index >= element.max) {
      const isProhibited = element.max === 0;
      const message = `${list} is ${cardinalityOf(element)}, so it ${isProhibited ? 'cannot be given' : `has no item ${index}`}.`;
      const ruleId = isProhibited ? 'correctness/cardinality-conflicts' : 'correctness/invalid-index';
      return void fail({ ruleId, part: { start: 0, text: segment.name }, message });
    }
    // Most lists hold one item, and an array that is made full has no spare room.
    const entry = known ?? {
      key: branch.key,
      place: branch.place,
      last: 0,
      items: index === 0 ? [newItem(branch.place, item, list)] : [],
    };
    if (!known) item.lists = item.lists?.concat(entry) ?? [entry];
    if (typed !== undefined) entry.last = index;
    entry.items[index] ??= newItem(branch.place, item, list, index);
    entry.items[index].visits++;
    return entry.items[index];
  }

  #assign(item: Item, path: string, statement: Statement, report: Report): void {
    const model = this.#model;
    const { place } = item;
    item.assignment = statement;
    checkValue(path, place, statement, model, report);
    markSet(item);
    const first = valueToken(statement);
    const instance = (first?.kind === 'word' || first?.kind === 'number') && model.entity('Instance', first.text);
    if (!instance) return;
    const structure = model.instanceOf(instance);
    if (structure?.type === 'Extension' && isExtensionPlace(place)) checkModifier(structure.root, place, first, report);
    if (this.#holdsResource(place)) retype(item, structure);
  }
}

export function markSet(item: Item): void {
  for (let at: Item | undefined = item; at && !at.isSet; at = at.parent) at.isSet = true;
}

function retype(item: Item, structure: Structure | undefined): void {
  item.place = structure ? rootPlace(structure) : { ...item.place, element: newElement(), isPartial: true };
  item.isRetyped = true;
}
