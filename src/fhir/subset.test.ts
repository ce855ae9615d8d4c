import { expect, test } from 'vitest';
import { parseSubset, trimResource } from './subset.ts';

const observation = {
  resourceType: 'Observation',
  id: '1',
  meta: { versionId: '2', tag: [{ code: 'own' }] },
  text: { status: 'generated', div: '<div>A</div>' },
  modifierExtension: [{ url: 'e', valueBoolean: true }],
  status: 'final',
  code: { text: 'A' },
  valueString: 'B',
  _valueString: { id: 'v' },
  note: [{ text: 'C' }],
  component: [{ code: { text: 'D' }, interpretation: [{ text: 'E' }] }],
};
const trim = (subset, resource = observation) => JSON.parse(trimResource(JSON.stringify(resource), subset));
const ALWAYS = ['resourceType', 'id', 'meta', 'modifierExtension', 'status', 'code'];

test.each([
  [{ summary: 'true' }, ['valueString', '_valueString', 'component']],
  [{ summary: 'text' }, ['text']],
  [{ summary: 'data' }, ['valueString', '_valueString', 'note', 'component']],
  [{ elements: ['value', 'unknown'] }, ['valueString', '_valueString']],
  [{ elements: ['Observation.note'] }, ['note']],
])('%j keeps what it names and what is mandatory, and tags the result', (subset, kept) => {
  const trimmed = trim(subset);
  expect(Object.keys(trimmed).sort()).toEqual([...ALWAYS, ...kept].sort());
  expect(trim(subset, trimmed).meta.tag.map(({ code }) => code)).toEqual(['own', 'SUBSETTED']);
});

test('a summary reaches into backbone elements and drops the data of attachments', () => {
  expect(trim({ summary: 'true' }).component).toEqual([{ code: { text: 'D' } }]);
  const media = { resourceType: 'Media', content: { data: 'QQ==', title: 'A' } };
  expect(trim({ summary: 'true' }, media).content).toEqual({ title: 'A' });
});

test('trimming keeps the digits of decimals', () => {
  expect(trimResource('{"resourceType":"Media","duration":1.50}', { summary: 'true' })).toContain('1.50');
});

test('an unknown _summary is refused, and false asks for nothing', () => {
  expect(() => parseSubset([['_summary', 'yes']])).toThrow('_summary must be');
  expect(parseSubset([['_summary', 'false']])).toBeUndefined();
});
