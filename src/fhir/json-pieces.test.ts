import fc from 'fast-check';
import { expect, test } from 'vitest';
import { runAtOnce } from './entries.ts';
import { faultOf, parseJson, stringifyJson } from './json.ts';
import { assemble, PieceError, surveyJson } from './json-pieces.ts';

const maxDepth = 6;

function inPieces(text, pieceBytes) {
  const bytes = Buffer.from(text);
  const { outline } = runAtOnce(surveyJson(bytes, maxDepth, pieceBytes));
  try {
    if (!outline) throw new PieceError();
    return stringifyJson(runAtOnce(assemble(bytes, outline)));
  } catch (error) {
    if (error instanceof PieceError) return faultOf(text, { maxDepth }).message;
    throw error;
  }
}

function whole(text) {
  try {
    return stringifyJson(parseJson(text, { maxDepth }));
  } catch (error) {
    return error.message;
  }
}

test.each([
  '{"a":[1.50,{"b":1E-245}],"é\\"":"[,\\\\","c":{ },"d":[   ],"e":null}',
  '{"a":[1,2],"b":3,"a":[4,5]}',
  '{"a":1,"__proto__":{"b":1,"c":2}}',
  '{"a":[-0,0.0,1e2,999999999999999,9007199254740993,-4503599627370497,-1,"1.0"],"é":2.50}',
  '{        "long enough \\\\":    "to be read \\" by words: 1.0, [ \\\\\\"",     "ünïcödé":1.0}',
  '[{"a":1,"a":2},{"b":{"__proto__":1}}]',
  '[01,1.,1.0.0,-]',
  '{"a":1[2,3]}',
  '{[1,2]}',
  '[[1,2][3,4]]',
  '[[1,2]3]',
  '[1,2,]',
  '[,[1,2]]',
  '[[1,2],]',
  '[1,2}',
  '[1,2],[3]',
  '[1,2]]',
  '[[[[[[[1]]]]]]]',
  '"open',
  '   ',
])('%s reads the same however it is cut', (text) => {
  for (let size = 1; size <= text.length + 1; size++) expect(inPieces(text, size)).toBe(whole(text));
});

test('any JSON, whole or damaged, gives the value or the fault that one parse gives', () => {
  const indented = fc.jsonValue({ stringUnit: 'binary' }).map((value) => JSON.stringify(value, null, 5));
  const damage = fc.array(fc.tuple(fc.nat(), fc.constantFrom('', ...'[]{},:"\\ 1')), { maxLength: 2 });
  const property = fc.property(
    fc.oneof(fc.json({ depthSize: 'large' }), indented),
    damage,
    fc.integer({ min: 1, max: 40 }),
    (json, edits, size) => {
      const text = edits.reduce(
        (t, [at, put]) => t.slice(0, at % t.length) + put + t.slice((at % t.length) + (at % 2)),
        json,
      );
      // An edit may split a surrogate pair, which no bytes can hold.
      expect(inPieces(text, size)).toBe(whole(Buffer.from(text).toString()));
    },
  );
  fc.assert(property, { seed: 1, numRuns: 5000 });
});
