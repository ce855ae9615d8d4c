import { nearest } from '../../text/nearest.ts';

export type Severity = 'error' | 'warning' | 'info' | 'hint';
export type Level = Severity | 'off';

export const SEVERITIES: readonly Severity[] = ['error', 'warning', 'info', 'hint'];

interface RuleEntry {
  readonly level: Level;
  readonly summary: string;
  /** Other ids under which maki reports or registers the same fault. */
  readonly aliases: readonly string[];
}

const rule = (level: Level, summary: string, ...aliases: string[]): RuleEntry => ({ level, summary, aliases });

/** Only what SUSHI refuses is an error by default. */
// biome-ignore format: a table
export const RULES = {
  'parse-error': rule('error', 'The text is not FSH.'),
  'blocking/required-field-present': rule('error', 'An Instance lacks InstanceOf, a Mapping its Source, or an Invariant its Description or Severity.'),
  'blocking/required-parent': rule('error', 'A Profile has no Parent.', 'required-field-present', 'missing-parent-profile', 'profile-assignment-present'),
  'blocking/required-id': rule('info', 'A definition has no Id, so its URL changes with its name.', 'required-field-present', 'missing-profile-id'),
  'blocking/required-title': rule('warning', 'A definition has no Title.', 'required-field-present', 'missing-title'),
  'blocking/invalid-cardinality': rule('error', 'The minimum is above the maximum, or a needed bound is missing.'),
  'blocking/valid-cardinality': rule('off', 'An element is prohibited with 0..0.'),
  'blocking/binding-strength-present': rule('info', 'A binding names no strength, and so is required.'),
  'blocking/duplicate-definition': rule('error', 'Two definitions have one name or one id.', 'duplicate-identifier'),
  'correctness/invalid-keyword': rule('error', 'A keyword is misspelt.'),
  'correctness/malformed-alias': rule('error', 'An Alias is not a name, = and a URL.'),
  'correctness/duplicate-alias': rule('error', 'An alias is defined again with another value.'),
  'correctness/undefined-alias': rule('error', 'A name that starts with $ is no alias.'),
  'correctness/undefined-invariant': rule('error', 'An obeys rule names no Invariant.'),
  'correctness/invalid-insert': rule('error', 'The RuleSet does not exist, takes other arguments, inserts itself or yields no FSH.'),
  'correctness/invalid-caret-path': rule('error', 'A caret path names no field, or has an empty part or unbalanced brackets.'),
  'correctness/invalid-identifier': rule('error', 'An Id, or the name of an Instance that serves as its id, is not a valid FHIR id.'),
  'correctness/invalid-status': rule('error', 'A ^status is no publication status.'),
  'correctness/invalid-usage': rule('error', 'A Usage is not #example, #definition or #inline.'),
  'correctness/invalid-concept': rule('error', 'A concept lacks its system, has one too many or is defined twice, a filter is malformed, or a value set only excludes.'),
  'correctness/invalid-slicing': rule('error', 'A contains rule is on an element that is not sliced or does not repeat, or slicing rules or a discriminator type have an unknown code.'),
  'correctness/invalid-constraint': rule('error', 'An invariant has an unknown severity, or (a warning) unbalanced brackets or quotes.'),
  'correctness/profile-parent-valid': rule('error', 'A parent does not exist or is of the wrong kind, or a definition is its own ancestor.', 'profile-assignment-present'),
  'correctness/cardinality-conflicts': rule('error', 'A cardinality is outside that of the parent, slices require more than their element allows, or an Instance sets a prohibited element.'),
  'correctness/required-field-override': rule('error', 'An element that the parent requires is made optional.'),
  'correctness/binding-strength-weakening': rule('error', 'A binding is weaker than that of the parent.'),
  'correctness/cardinality-too-restrictive': rule('info', 'An element that the parent must support is prohibited.'),
  'correctness/duplicate-canonical-url': rule('warning', 'Two definitions set one URL.'),
  'correctness/duplicate-rule': rule('warning', 'Two rules on one path contradict each other; for cardinalities, an error.'),
  'correctness/extension-context-missing': rule('warning', 'An Extension does not say where it may be used.'),
  'correctness/instance-required-fields-missing': rule('error', 'An Instance omits a required element, or (a warning) sets two types of one choice.'),
  'correctness/binding-without-valueset': rule('error', 'A binding names a value set that does not exist.'),
  'correctness/slice-name-collision': rule('warning', 'A slice is named like a part of every element, or (an error) like another slice.'),
  'correctness/unknown-name': rule('error', 'A type, profile, extension, code system, value set or Instance does not exist.'),
  'correctness/unknown-element': rule('error', 'A path names an element that does not exist.'),
  'correctness/unknown-slice': rule('error', 'A path names a slice that does not exist.'),
  'correctness/unknown-code': rule('error', 'A code is not in its code system, or (a warning) not in a required value set.'),
  'correctness/invalid-index': rule('error', 'An index is out of bounds, or [=] comes before any [+].'),
  'correctness/invalid-type': rule('error', 'An only rule names a type that the element does not allow, or an Instance is of an abstract type.'),
  'correctness/invalid-value': rule('error', 'A value does not suit the type of its element.'),
  'correctness/conflicting-value': rule('error', 'A value differs from the fixed value or pattern of its element.'),
  'correctness/invalid-binding': rule('error', 'A binding is on a type that takes none, or names a code system.'),
  'correctness/invalid-extension': rule('error', 'An extension has both a value and sub-extensions, or is added in the wrong way or place.'),
  'correctness/invalid-element': rule('error', 'A new element exists already, is misnamed or is MS.'),
  'suspicious/trailing-text': rule('error', 'Text follows a whole statement.'),
  'suspicious/inconsistent-metadata': rule('warning', 'A caret rule contradicts the metadata, or (an error) a keyword is given twice.'),
  'suspicious/binding-strength-inconsistent': rule('info', 'One definition binds a value set with different strengths.'),
  'suspicious/must-support-propagation': rule('off', 'A constrained child of an MS element is not MS.'),
  'suspicious/missing-space': rule('warning', 'For want of a space, two things are read as one.'),
  'suspicious/fused-types': rule('warning', 'Two groups of types in a row are read as one.'),
  'suspicious/comment-in-value': rule('warning', 'A comment is read as part of a value.'),
  'suspicious/not-a-string': rule('warning', 'Directional quotes or an unknown escape turn a string into a name.'),
  'suspicious/invisible-character': rule('warning', 'What looks like a space is part of a word.'),
  'suspicious/runaway-unit': rule('warning', 'A stray apostrophe makes a unit of several lines.'),
  'suspicious/split-argument': rule('warning', 'A RuleSet argument is not read as it looks.'),
  'suspicious/template-comment': rule('warning', 'A block comment breaks when its RuleSet is inserted.'),
  'suspicious/misleading-nesting': rule('warning', 'An indented rule has another context than it seems to.'),
  'suspicious/string-whitespace': rule('info', 'A string keeps a carriage return or an indent that looks like layout.'),
  'style/naming-convention': rule('warning', 'A name does not start with a capital, or has more than letters, digits, _ and dots.'),
  'style/house-naming': rule('off', 'A name is not in PascalCase, or an id not in kebab-case.', 'naming-convention'),
  'documentation/missing-description': rule('warning', 'A definition has no Description.', 'missing-metadata'),
  'documentation/missing-publisher': rule('off', 'A definition sets no ^publisher; most guides set it in sushi-config.yaml.'),
  'documentation/profile-without-examples': rule('info', 'A Profile has no example, as an Instance or in input/examples.'),
  'formatter/needs-formatting': rule('off', 'The formatter would change the file.'),
} as const satisfies Record<string, RuleEntry>;

export type RuleId = keyof typeof RULES;

export const RULE_IDS = Object.keys(RULES) as RuleId[];

const bare = (id: string) => id.slice(id.indexOf('/') + 1);

/** The rules that an id, an id without its group, an alias or a group stands for. */
export function rulesNamed(name: string): RuleId[] {
  return RULE_IDS.filter(
    (id) => id.startsWith(`${name}/`) || bare(id) === bare(name) || RULES[id].aliases.includes(bare(name)),
  );
}

export function unknownRule(name: string): string {
  return `there is no lint rule "${name}"; did you mean "${nearest(name, name.includes('/') ? RULE_IDS : RULE_IDS.map(bare))}"?`;
}

export interface RuleSettings {
  /** Levels by rule id, alias or group. `warn` is `warning`. */
  readonly rules?: Readonly<Record<string, Level | 'warn'>>;
  /** False leaves only syntax errors and the rules named in `rules`. */
  readonly recommended?: boolean;
  /** True also runs the rules that are off by default. */
  readonly all?: boolean;
}

/** The levels that differ from the defaults. A rule's own name wins over an alias, and that over its group. */
export function chosenLevels({ rules = {}, recommended, all }: RuleSettings): Map<RuleId, Level> {
  const levels = new Map<RuleId, Level>();
  for (const id of RULE_IDS) {
    if (all && RULES[id].level === 'off') levels.set(id, 'info');
    else if (!all && recommended === false && id !== 'parse-error') levels.set(id, 'off');
  }
  const settings = Object.entries(rules).flatMap(([name, level]) =>
    rulesNamed(name).map((id) => ({
      id,
      level,
      rank: id.startsWith(`${name}/`) ? 0 : bare(id) === bare(name) ? 2 : 1,
    })),
  );
  for (const { id, level } of settings.sort((a, b) => a.rank - b.rank)) {
    levels.set(id, level === 'warn' ? 'warning' : level);
  }
  return levels;
}

/** Whether a rule is on that needs FHIR's definitions. Those are the ones about correctness. */
export function needsDefinitions(settings: RuleSettings): boolean {
  const levels = chosenLevels(settings);
  return rulesNamed('correctness').some((id) => levels.get(id) !== 'off');
}
