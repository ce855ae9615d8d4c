/** Edits a resource element by element, where JSON spreads a primitive over `name` and `_name`. */
import { isPrimitiveType, type Property } from '../definitions.ts';
import { isObject, isResource, type Json, type JsonObject } from '../resource.ts';

/** One value of an element. `extras` are a primitive's id and extensions. */
export interface Item {
  value: Json;
  extras: Json;
}

/** A property of one object in the resource. */
export interface Slot {
  holder: JsonObject;
  property: Property;
}

const listOf = (value: Json | undefined): Json[] => (value === undefined ? [] : [value].flat());

export function readItems({ holder, property: { key } }: Slot): Item[] {
  const values = listOf(holder[key]);
  const extras = listOf(holder[`_${key}`]);
  return Array.from({ length: Math.max(values.length, extras.length) }, (_, index) => ({
    value: values[index] ?? null,
    extras: extras[index] ?? null,
  }));
}

export function writeItems({ holder, property: { key, element } }: Slot, items: readonly Item[]): void {
  const write = (name: string, list: Json[]) => {
    if (list.every((value) => value === null)) delete holder[name];
    else holder[name] = element.repeats ? list : list[0];
  };
  write(
    key,
    items.map((item) => item.value),
  );
  write(
    `_${key}`,
    items.map((item) => item.extras),
  );
}

/** The object that holds the children of a slot's item, with its type. A primitive gets one if it has none. */
export function openItem(slot: Slot, index: number): { holder: JsonObject; type: string } | undefined {
  const items = readItems(slot);
  const item = items[index];
  const { type } = slot.property;
  if (item && isPrimitiveType(type)) {
    const holder = isObject(item.extras) ? item.extras : {};
    writeItems(slot, items.with(index, { ...item, extras: holder }));
    return { holder, type: 'Element' };
  }
  if (!isObject(item?.value)) return undefined;
  return { holder: item.value, type: type === 'Resource' && isResource(item.value) ? item.value.resourceType : type };
}

/** Takes out the slot's items that a deletion has left with no content. */
export function dropEmptyItems(slot: Slot): void {
  const content = (value: Json) => (isObject(value) && Object.keys(value).length === 0 ? null : value);
  const items = readItems(slot).map(({ value, extras }) => ({ value: content(value), extras: content(extras) }));
  writeItems(
    slot,
    items.filter(({ value, extras }) => value !== null || extras !== null),
  );
}
