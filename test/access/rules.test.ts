import { afterAll, beforeAll, describe } from 'vitest';
import { BACKENDS, openRigs } from '../gateway/rigs.ts';
import { bundleRules } from './bundles.ts';
import { readingRules } from './reading.ts';
import { useScene } from './scene.ts';
import { searchingRules } from './searching.ts';
import { writingRules } from './writing.ts';

let rigs;
beforeAll(async () => {
  rigs = await openRigs();
});
afterAll(() => rigs.close());

describe.each(['/fhir', '/oauth2/proxy'])('under %s', (base) => {
  describe.each(BACKENDS.toReversed())('on %s', (backend) => {
    const scene = useScene(backend, base, () => rigs);
    describe('reading', () => readingRules(scene));
    describe('searching', () => searchingRules(scene));
    describe('writing', () => writingRules(scene));
    describe('bundles', () => bundleRules(scene));
  });
});
