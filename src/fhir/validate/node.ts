/** A resource as a tree of typed elements, which invariants, profiles and the rules in prose all walk. */
import { isResourceType, propertiesOf } from '../definitions.ts';
import { isObject, isResource, type Json, type JsonObject, type Resource } from '../resource.ts';
import { isPrimitiveValue, Layout, layoutIn, type Slot } from './layout.ts';
import { segmentOf } from './validate.ts';

const SUPERTYPES = new Map(
  Object.entries({
    string: ['code', 'id', 'markdown'],
    uri: ['url', 'canonical', 'oid', 'uuid'],
    integer: ['positiveInt', 'unsignedInt'],
    Quantity: ['Age', 'Count', 'Distance', 'Duration'],
  }).flatMap(([parent, types]) => types.map((type) => [type, parent] as const)),
);

/** Whether `type` is `ancestor` or inherits from it. */
export function isA(type: string, ancestor: string): boolean {
  if (type === ancestor) return true;
  if (ancestor === 'Resource') return type === 'DomainResource' || isResourceType(type);
  if (ancestor === 'DomainResource') return isResourceType(type) && propertiesOf(type).has('contained');
  if (ancestor === 'Element') return !isResourceType(type);
  if (ancestor === 'BackboneElement') return !isResourceType(type) && propertiesOf(type).has('modifierExtension');
  return SUPERTYPES.get(type) === ancestor;
}

/** Whether resources of a type are known by a canonical URL. */
export const isCanonical = (type: string): boolean =>
  isResourceType(type) && propertiesOf(type).has('url') && propertiesOf(type).has('publisher');

const NONE: readonly Node[] = [];
const NO_VALUES: readonly Json[] = [];

interface Note {
  key: object;
  value: unknown;
  next: Note | undefined;
}

/**
 * One element. Its children are made when they are first asked for. Values of the wrong shape are left out of the
 * tree, since the structural check reports them.
 */
export class Node {
  readonly type: string;
  /** Undefined for a primitive that has only extensions. */
  readonly value: Json | undefined;
  /** What holds the children: the value itself, or a primitive's `_name`. */
  readonly object: JsonObject | undefined;
  readonly parent: Node | undefined;
  readonly slot: Slot | undefined;
  /** -1 unless the element is in an array. */
  readonly index: number;
  /** The resource that the element is, or is part of. */
  readonly resource: Node;
  #layout: Layout | undefined;
  /** By their place in the layout. */
  #groups: (readonly Node[] | undefined)[] | undefined;
  #notes: Note | undefined;

  constructor(type: string, value: Json | undefined, object?: JsonObject, parent?: Node, slot?: Slot, index = -1) {
    this.type = type;
    this.value = value;
    this.object = object;
    this.parent = parent;
    this.slot = slot;
    this.index = index;
    this.resource = parent && slot?.type !== 'Resource' ? parent.resource : this;
  }

  static of(resource: Resource): Node {
    return new Node(resource.resourceType, resource, resource);
  }

  /** The container of a contained resource, and otherwise `resource`. */
  get rootResource(): Node {
    const { resource } = this;
    return resource.parent && resource.slot?.name === 'contained' ? resource.parent.rootResource : resource;
  }

  /** The FHIRPath from the outermost resource, with indexes. */
  get path(): string {
    if (!this.parent || !this.slot) return this.type;
    return this.parent.path + segmentOf(this.slot.property) + (this.index < 0 ? '' : `[${this.index}]`);
  }

  layout(): Layout {
    this.#layout ??= this.#readLayout();
    return this.#layout;
  }

  /** The items of the element at a place in the layout. There are none if its value has the wrong shape. */
  group(at: number): readonly Node[] {
    const layout = this.layout();
    this.#groups ??= new Array(layout.slots.length);
    let group = this.#groups[at];
    if (!group) {
      group = this.#readGroup(layout.slots[at] as Slot, layout.isPlain);
      this.#groups[at] = group;
    }
    return group;
  }

  children(): Node[] {
    const children: Node[] = [];
    const { length } = this.layout().slots;
    for (let at = 0; at < length; at++) for (const child of this.group(at)) children.push(child);
    return children;
  }

  named(name: string): readonly Node[] {
    const { slots } = this.layout();
    for (let at = 0; at < slots.length; at++) {
      if ((slots[at] as Slot).name !== name) continue;
      const group = this.group(at);
      if (group.length > 0) return group;
    }
    return NONE;
  }

  /** The value of a child, if it is a string. */
  text(key: string): string | undefined {
    const value = this.object?.[key];
    return typeof value === 'string' ? value : undefined;
  }

  /** Frees the children, which are read again if they are needed. */
  release(): void {
    this.#groups = undefined;
  }

  /** Keeps a result with the element. A map by element costs several times as much. */
  note(key: object, value: unknown): void {
    this.#notes = { key, value, next: this.#notes };
  }

  /** What was last noted under a key. */
  noted<Value>(key: object): Value | undefined {
    let note = this.#notes;
    while (note && note.key !== key) note = note.next;
    return note?.value as Value | undefined;
  }

  #readLayout(): Layout {
    const { slot, object } = this;
    return slot && this.resource !== this ? layoutIn(slot, object) : Layout.empty(this.type).with(object ?? {});
  }

  #readGroup(slot: Slot, isPlain: boolean): readonly Node[] {
    const values = this.object?.[slot.key];
    const extras = !isPlain && slot.isPrimitive ? this.object?.[slot.extrasKey] : undefined;
    if (Array.isArray(values) || Array.isArray(extras)) {
      return this.#items(slot, Array.isArray(values) ? values : NO_VALUES, Array.isArray(extras) ? extras : NO_VALUES);
    }
    const child = this.#child(slot, values, extras, -1);
    return child ? [child] : NONE;
  }

  #items(slot: Slot, values: readonly Json[], extras: readonly Json[]): Node[] {
    const group: Node[] = new Array(Math.max(values.length, extras.length));
    let count = 0;
    for (let index = 0; index < group.length; index++) {
      const child = this.#child(slot, values[index], index < extras.length ? extras[index] : undefined, index);
      if (child) group[count++] = child;
    }
    return count === group.length ? group : group.slice(0, count);
  }

  #child(slot: Slot, value: Json | undefined, extras: Json | undefined, index: number): Node | undefined {
    if (slot.isPrimitive) {
      if (typeof value === 'string' && extras === undefined)
        return new Node(slot.type, value, undefined, this, slot, index);
      const own = isPrimitiveValue(value) ? value : undefined;
      const object = isObject(extras) ? extras : undefined;
      return own === undefined && !object ? undefined : new Node(slot.type, own, object, this, slot, index);
    }
    if (!isObject(value)) return undefined;
    if (slot.type !== 'Resource') return new Node(slot.type, value, value, this, slot, index);
    if (!isResource(value) || !isResourceType(value.resourceType)) return undefined;
    return new Node(value.resourceType, value, value, this, slot, index);
  }
}

/** Every element below a node, parents first. */
export function descendantsOf(node: Node, found: Node[] = []): Node[] {
  for (const child of node.children()) {
    found.push(child);
    if (child.object) descendantsOf(child, found);
  }
  return found;
}
