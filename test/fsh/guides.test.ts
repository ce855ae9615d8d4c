import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { format, lint, parse, print } from '../../src/fsh/index.ts';
import { corpus } from '../support/needs.ts';
import { readBySushi } from './sushi.ts';

const root = corpus('fsh');
const GUIDES = ['davinci-crd', 'eu-imaging', 'ips', 'isik-basis', 'mcode', 'sdc'];

const comments = (text) => parse(text).tokens.flatMap(({ kind, text }) => (kind === 'comment' ? text : []));

describe.skipIf(!root).each(GUIDES)('the guide %s', (guide) => {
  const read = () =>
    readdirSync(join(root, guide), { recursive: true })
      .filter((path) => path.endsWith('.fsh'))
      .map((path) => ({ path, text: readFileSync(join(root, guide, path), 'utf8') }));

  test('is formatted at once, with only its white space changed, and SUSHI reads the same', {
    timeout: 180_000,
  }, () => {
    const typed = read().map(({ text }) => text);
    const formatted = typed.map((text) => format(text));
    expect(typed.length).toBeGreaterThan(20);
    for (const [at, text] of typed.entries()) {
      expect(print(parse(text))).toBe(text);
      expect(formatted[at].replace(/\s/g, '')).toBe(text.replace(/\s/g, ''));
      expect(comments(formatted[at])).toEqual(comments(text));
      expect(format(formatted[at])).toBe(formatted[at]);
    }
    const before = readBySushi(...typed);
    expect(before.errors).toEqual([]);
    expect(readBySushi(...formatted)).toEqual(before);
  });

  test('has no lint error', () => {
    expect(lint(read()).filter(({ severity }) => severity === 'error')).toEqual([]);
  });
});
