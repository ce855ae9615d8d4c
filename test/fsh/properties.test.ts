import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { isFormatted } from '../../src/fsh/format/format.ts';
import { FormatError, format, lint, parse, print } from '../../src/fsh/index.ts';
import { anyOptions, damagedFsh, tokenSoup, untidyFsh, wildSoup } from './arbitraries.ts';
import { readBySushi, sushiTokens } from './sushi.ts';

/** FSH_FUZZ=50 makes a long run, with fresh seeds. */
const scale = Number(process.env.FSH_FUZZ ?? 1);
const check = (runs, ...parts) =>
  fc.assert(fc.property(...parts), { numRuns: runs * scale, seed: scale > 1 ? Date.now() : 9 });

const comments = (text) => parse(text).tokens.flatMap(({ kind, text }) => (kind === 'comment' ? text : []));
const solid = (text) => text.replace(/[ \t\r\n\f\u00a0]/g, '');

function formatOrRefuse(text, options = {}) {
  try {
    return format(text, options);
  } catch (error) {
    if (error instanceof FormatError) return undefined;
    throw error;
  }
}

describe('on any text', { timeout: 60_000 * scale }, () => {
  const anyText = fc.oneof(
    wildSoup,
    wildSoup.map((text) => `Profile: P\nParent: X\n* ${text}`),
    fc.string({ unit: 'binary' }),
  );

  test('the tree prints back as the text, and nothing crashes', () => {
    check(1500, anyText, (text) => {
      expect(print(parse(text))).toBe(text);
      formatOrRefuse(text);
      for (const { start, end } of lint(text, { all: true })) expect(start <= end && end <= text.length).toBe(true);
    });
  });

  test('the tokens are those of SUSHI', () => {
    check(1000, tokenSoup, (soup) => {
      const text = `RuleSet: R(p)\n* ${soup}`;
      const ours = parse(text)
        .tokens.slice(3, -1)
        .filter(({ kind }) => kind !== 'comment');
      const theirs = sushiTokens(text)
        .slice(3)
        .map(({ name, text }) => (name === 'STAR' ? '*' : text));
      expect(ours.map(({ text }) => text)).toEqual(theirs);
    });
  });
});

describe('on untidy FSH', { timeout: 60_000 * scale }, () => {
  test('formatting changes only white space, keeps the meaning and the comments, and is done at once', () => {
    check(120, untidyFsh, anyOptions, (text, options) => {
      const before = readBySushi(text);
      expect(before.errors).toEqual([]);
      const formatted = format(text, options);
      expect(solid(formatted)).toBe(solid(text));
      expect(comments(formatted)).toEqual(comments(text));
      expect(readBySushi(formatted)).toEqual(before);
      expect(format(formatted, options)).toBe(formatted);
      expect([isFormatted(text, options), isFormatted(formatted, options)]).toEqual([text === formatted, true]);
    });
  });

  test('formatting some lines keeps the meaning', () => {
    check(60, untidyFsh, fc.nat(60), fc.nat(20), (text, first, more) => {
      const part = format(text, { lines: [{ first: first + 1, last: first + 1 + more }] });
      expect(readBySushi(part)).toEqual(readBySushi(text));
    });
  });

  test('grouping and sorting lose nothing, and are done at once', () => {
    check(150, untidyFsh, anyOptions, fc.boolean(), fc.boolean(), (text, others, groupRules, sortRules) => {
      const options = { ...others, groupRules, sortRules };
      const formatted = format(text, options);
      expect([...solid(formatted)].sort()).toEqual([...solid(text)].sort());
      expect(format(formatted, options)).toBe(formatted);
    });
  });

  test('what SUSHI reads after a slip is still formatted, and still reads the same', () => {
    check(150, damagedFsh, (text) => {
      const before = readBySushi(text);
      const formatted = formatOrRefuse(text);
      if (formatted !== undefined) expect(format(formatted)).toBe(formatted);
      if (before.errors.length > 0) return;
      expect(readBySushi(format(text))).toEqual(before);
    });
  });
});
