/**
 * Which elements an object has. Objects of one type with the same keys share a layout, so whatever follows from the
 * keys alone is worked out once.
 */
import { isPrimitiveType, type Property, propertiesOf } from '../definitions.ts';
import { isObject, type Json, type JsonObject } from '../resource.ts';

/** One JSON key of a type. There is one object for each, so it can be the key of a cache. */
export interface Slot {
  /** The type that has the key. */
  owner: string;
  /** Without `[x]` or a type's suffix. */
  name: string;
  key: string;
  extrasKey: string;
  type: string;
  isPrimitive: boolean;
  repeats: boolean;
  property: Property;
  /** The empty layout of its own type, once an element has needed it. */
  inner: Layout | undefined;
}

/** Clients choose the keys and their order, so all layouts are forgotten when there are this many. */
const MOST_LAYOUTS = 5000;

const emptyLayouts = new Map<string, Layout>();
let layoutCount = 0;

/** The engine's one copy of a property name, which it compares by address. */
export const interned = (text: string): string => Object.keys({ [text]: 0 })[0] ?? text;

export class Layout {
  readonly type: string;
  readonly isPrimitive: boolean;
  /** In the order of the keys. */
  readonly slots: readonly Slot[];
  /**
   * Whether each slot is sure to hold at least one item, and exactly one unless it repeats, and no two are of one
   * choice. No key is a primitive's `_name` then, and none holds a resource.
   */
  readonly isPlain: boolean;
  /** Every slot of the type, with those of primitives under `_name` too. */
  readonly #byKey: ReadonlyMap<string, Slot>;
  #longer: Map<string, Layout> | undefined;
  #lastKey = '';
  #last: Layout = this;
  /** The slot of the last key. */
  readonly #newest: Slot | undefined;
  #notPlain: Layout | undefined;

  private constructor(type: string, byKey: ReadonlyMap<string, Slot>, slots: readonly Slot[], isPlain: boolean) {
    this.type = type;
    this.isPrimitive = isPrimitiveType(type);
    this.#byKey = byKey;
    this.slots = slots;
    this.#newest = slots.at(-1);
    this.isPlain = isPlain;
  }

  /** The layout of an element of this type that has no keys. */
  static empty(type: string): Layout {
    let layout = emptyLayouts.get(type);
    if (!layout) {
      layout = new Layout(type, slotsOf(isPrimitiveType(type) ? 'Element' : type), [], true);
      emptyLayouts.set(type, layout);
    }
    return layout;
  }

  /** This layout with the keys of an object. Keys that the type does not have are left out. */
  with(object: JsonObject): Layout {
    let layout: Layout = this;
    let isPlain = true;
    for (const key in object) {
      const longer = key === layout.#lastKey ? layout.#last : layout.#withKey(key);
      if (longer === layout) continue;
      layout = longer;
      isPlain &&= isFilled(layout.#newest as Slot, object[key]);
    }
    if (isPlain || !layout.isPlain) return layout;
    layout.#notPlain ??= new Layout(this.type, this.#byKey, layout.slots, false);
    return layout.#notPlain;
  }

  #withKey(key: string): Layout {
    const layout = this.#longer?.get(key) ?? this.#lengthen(key);
    // An unknown key may be of any length, so it is not kept.
    if (layout === this) return this;
    this.#lastKey = key;
    this.#last = layout;
    return layout;
  }

  #lengthen(key: string): Layout {
    const slot = this.#byKey.get(key);
    if (!slot) return this;
    if (++layoutCount > MOST_LAYOUTS) {
      for (const empty of emptyLayouts.values()) empty.#forget();
      layoutCount = 0;
    }
    // A primitive stands where its value does, and where `_name` does only if it has no value.
    const isExtras = key !== slot.key;
    const slots =
      isExtras && this.slots.includes(slot) ? this.slots : [...this.slots.filter((each) => each !== slot), slot];
    const isPlain = !isExtras && slot.type !== 'Resource' && !this.slots.some(({ name }) => name === slot.name);
    const layout = new Layout(this.type, this.#byKey, slots, this.isPlain && isPlain);
    this.#longer ??= new Map();
    this.#longer.set(key, layout);
    return layout;
  }

  #forget(): void {
    this.#longer = undefined;
    this.#lastKey = '';
    this.#last = this;
  }
}

export const isPrimitiveValue = (value: Json | undefined): boolean =>
  value !== undefined && value !== null && !isObject(value) && !Array.isArray(value);

function isFilled({ repeats, isPrimitive }: Slot, value: Json | undefined): boolean {
  const item = repeats ? (Array.isArray(value) ? value[0] : undefined) : value;
  return isPrimitive ? typeof item === 'string' || isPrimitiveValue(item) : isObject(item);
}

/** The layout of an item of a slot that holds no resource. A primitive's object is its `_name`. */
export function layoutIn(slot: Slot, object: JsonObject | undefined): Layout {
  slot.inner ??= Layout.empty(slot.type);
  return object ? slot.inner.with(object) : slot.inner;
}

function slotsOf(owner: string): Map<string, Slot> {
  const byKey = new Map<string, Slot>();
  for (const property of propertiesOf(owner).values()) {
    const { key, type, element } = property;
    const slot = {
      owner,
      name: interned(element.name),
      key: interned(key),
      extrasKey: interned(`_${key}`),
      type: interned(type),
      isPrimitive: isPrimitiveType(type),
      repeats: element.repeats === true,
      property,
      inner: undefined,
    };
    byKey.set(slot.key, slot);
    if (slot.isPrimitive) byKey.set(slot.extrasKey, slot);
  }
  return byKey;
}

/** Makes a value once for each layout. */
export function byLayout<Value extends object>(make: (layout: Layout) => Value): (layout: Layout) => Value {
  const made = new WeakMap<Layout, Value>();
  let lastLayout: Layout | undefined;
  let lastValue: Value | undefined;
  return (layout) => {
    if (lastValue && layout === lastLayout) return lastValue;
    let value = made.get(layout);
    if (!value) {
      value = make(layout);
      made.set(layout, value);
    }
    lastLayout = layout;
    lastValue = value;
    return value;
  };
}
