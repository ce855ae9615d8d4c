import fc from 'fast-check';

const pick = fc.constantFrom;

/** `~` in a statement stands for any white space or comments; `_` for white space alone. */
const PROFILE_RULES = [
  'name~1..1~MS',
  'birthDate~0..1',
  'gender~MS~?!',
  'a.rather.long[path].that[0].goes.on.and.on.and.on~..1~SU',
  'system~and~from~and~N~MS',
  'code~from~http://x.org/vs?a=b|1.0~(_preferred_)',
  'value[x]~only~Quantity~or~Reference(_Patient_or_Group_or_Device_)',
  'subject~only~Reference(_Patient_or_Practitioner_or_PractitionerRole_or_Organization_or_RelatedPerson_)',
  'focus~only~Reference( A )~or~Canonical(B)',
  'focus~only~Reference(A)_or_Canonical(B|1)',
  'extension~contains~$A~named~a~0..1~MS~and~b~1..*~and~N~0..0',
  'component~contains~one~0..1',
  'name~obeys~inv-1~and~inv-2',
  'name~^short~=~"two  spaces, \\"quoted\\" // no comment"',
  'name~^comment~=~"a  \n* line\r\n  more "',
  'name~^definition~=~"""\n    text  \n      * deeper\n    Profile: "X""""',
  'code~=~$A#"two words"~"Display"~(_exactly_)',
  "valueRatio~=~1.50~'mg'~:~2~'m L'",
  'valueDateTime~=~2020-01-02T10:00:00+01:00',
  'item[+]',
  'item[=].text~=~"x"',
  'subject~=~Reference(_Patient/1_)~"One"',
  'active=true',
  'name~insert_Plain',
  'name~insert_Template(_a\\, b_,_[[ (c),  d ]]_)',
];

const ENTITIES = [
  { head: ['Profile:_P@', 'Parent :~Patient', 'Title:~"T"'], rules: PROFILE_RULES, nests: true },
  { head: ['Extension:~E@', 'Context:_Patient,_"a.where(b, c)"_,_$A'], rules: PROFILE_RULES, nests: true },
  { head: ['RuleSet:_R@'], rules: PROFILE_RULES, nests: true },
  {
    head: ['Logical:~L@', 'Characteristics:_#can-be-target,_#has-size', 'Description:~"""x"""'],
    rules: [
      'a~0..1~string~"A"',
      'bb~1..*~SU~Reference(_X_)~or~code~"B"~"""Long"""',
      'c~0..1~contentReference~#L.a~"C"',
    ],
    nests: true,
  },
  {
    head: ['CodeSystem:~C@'],
    rules: ['#a~"A"~"Def"', '#"b c"~"B"', '#long-code', '#a~#d~"D"~"""x"""', '#a~^designation.value~=~"v"'],
    nests: true,
  },
  {
    head: ['ValueSet:~V@'],
    rules: [
      '$A#a~"A"',
      'exclude~#b~from~system~$A',
      'codes~from~system~$A~where~code~regex~/a  b\\/c/~and~concept~is-a~#x~"X"',
    ],
    nests: false,
  },
  { head: ['Mapping:~M@', 'Source:~P'], rules: ['->~"X"', 'name~->~"PID-5"~"""c"""~#text/plain'], nests: false },
];

const SPACES = [' ', ' ', ' ', '   ', '\t', '\u00a0', '\n', '\n\n      ', ' \f'];
const GAPS = [...SPACES, ...SPACES, ' // c \n', ' /* c */ ', '\n  /* a\n  * b */\n', '\n// own\n  '];
const BREAKS = [
  '\n',
  '\n',
  '\n',
  '  \n',
  '\n\n',
  '\n\n\n\n\n',
  ' // end\n',
  '\n   // above\n',
  '  /* b */\n',
  '\n\n// apart\n\n',
];

/** SUSHI reads a template only if it is inserted, so one rule always does. */
const PREAMBLE = [
  'Alias:~$A~=~http://a.org',
  'RuleSet:_Plain',
  '* id~MS',
  '* insert_Template(a, b)',
  'RuleSet:_Template(_x_,_y_)',
  '* code_^short_=_"{x}  {y}"',
  '  * _^comment_=_"""{ y }"""',
];

/** Valid FSH with every kind of rule, laid out as badly as the language allows. */
export const untidyFsh = fc.tuple(fc.gen(), fc.integer({ min: 1, max: 3 })).map(([gen, count]) => {
  const one = (choices) => gen(pick, ...choices);
  const spread = (text) => text.replace(/[~_]/g, (mark) => one(mark === '~' ? GAPS : SPACES));
  const lines = PREAMBLE.map(spread);
  for (let at = 0; at < count; at++) {
    const { head, rules, nests } = one(ENTITIES);
    lines.push(...head.map((line) => one(['', '', '  ']) + spread(line.replace('@', at))));
    for (let left = one([1, 3, 8]), depth = -1; left > 0; left--) {
      depth = nests ? one([0, 0, Math.max(depth, 0), depth + 1]) : 0;
      lines.push(`${'  '.repeat(depth)}* ${one(['', '', '', '  ', '\n', '\n// c\n'])}${spread(one(rules))}`);
    }
  }
  const text = lines.map((line) => line + one(BREAKS)).join('');
  return one([text, text.trimEnd(), text.replace(/\r?\n/g, '\r\n')]);
});

export const anyOptions = fc.record(
  {
    indentStyle: pick('spaces', 'tabs'),
    indentSize: pick(0, 2, 4),
    lineWidth: pick(20, 60, 120),
    alignRules: fc.boolean(),
    normalizeSpacing: fc.boolean(),
    preserveBlankLines: fc.boolean(),
    maxBlankLines: pick(0, 1, 2),
    blankLinesBetweenGroups: pick(0, 1, 3),
  },
  { requiredKeys: [] },
);

const FRAGMENTS = [
  ...[' ', ' ', ' ', ' ', ' ', '\n', '\n', '\n* ', '\n* ', '\n  * ', '\t', '\r\n', '\r', '\u00a0', '\u2003'],
  ...`a b MS or and only contains from = -> : , . .. 0..1 1 1.5 * ^ ^a # #a #" " " """ ' \\ \\" / // /* */ ( ) [ ] (required)
    Reference( Canonical Reference | { } “`.split(/\s+/),
];
const MODE_FRAGMENTS = [
  'insert',
  'insert R(',
  '[[',
  ']]',
  '\\,',
  'RuleSet:',
  'Context: ',
  'Profile:',
  'Title:',
  'Alias: ',
  '\ufeff',
];

const soupOf = (fragments) =>
  fc.array(pick(...fragments), { maxLength: 40, size: 'max' }).map((parts) => parts.join(''));

/** Text made of the characters on which tokens turn. */
export const tokenSoup = soupOf(FRAGMENTS);
export const wildSoup = soupOf([...FRAGMENTS, ...MODE_FRAGMENTS]);

/** Valid FSH with a slip or two. */
export const damagedFsh = fc
  .tuple(
    untidyFsh,
    fc.array(fc.tuple(fc.nat(), fc.nat(2), pick('', '', ...FRAGMENTS, ...MODE_FRAGMENTS)), {
      minLength: 1,
      maxLength: 2,
    }),
  )
  .map(([text, slips]) =>
    slips.reduce(
      (now, [place, cut, added]) => now.slice(0, place % now.length) + added + now.slice((place % now.length) + cut),
      text,
    ),
  );
