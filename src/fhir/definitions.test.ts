import { expect, test } from 'vitest';
import { elementsOf, isPrimitiveType, propertiesOf, RESOURCE_TYPES, valueSet } from './definitions.ts';
import { PRIMITIVES } from './validate/primitives.ts';

test('every type that the 146 resources reach is defined, and fits the validator', () => {
  expect(RESOURCE_TYPES).toHaveLength(146);
  const reached = new Set(RESOURCE_TYPES);
  for (const type of reached) {
    expect(isPrimitiveType(type) ? PRIMITIVES[type] : elementsOf(type)[0], type).toBeDefined();
    // The validator keeps one bit for each of these.
    expect(elementsOf(type).filter(({ required, choice }) => required || choice).length).toBeLessThan(31);
    for (const property of propertiesOf(type).values()) reached.add(property.type);
  }
  expect(reached).toContain('Questionnaire.item.enableWhen');
});

test('a code element knows its system and its required codes', () => {
  const { system, binding } = propertiesOf('Patient').get('gender').element;
  expect(valueSet(binding).codes).toEqual({ [system]: ['male', 'female', 'other', 'unknown'] });
});
