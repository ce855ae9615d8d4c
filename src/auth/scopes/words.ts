import type { Permission } from '../../fhir/backend.ts';
import type { Query } from '../../fhir/query.ts';
import { capitalized } from '../../text/capitalized.ts';
import { contextTypeOf } from './policy.ts';
import { parseScope, type ResourceScope } from './scopes.ts';

const NAMED = new Map([
  ['openid', 'Confirm who you are'],
  ['fhirUser', 'Read your own profile'],
  ['profile', 'See your user name and read your own profile'],
  ['launch', 'Know what was open when the app was started'],
  ['launch/patient', 'Know which patient is selected'],
  ['launch/encounter', 'Know which visit is selected'],
  ['offline_access', 'Keep this access after you sign out'],
  ['online_access', 'Keep this access while you are signed in'],
]);

const VERBS: Record<Permission, string> = { r: 'read', s: 'search', c: 'add', u: 'change', d: 'delete' };

const NOUNS: Record<string, string> = {
  AllergyIntolerance: 'allergies and intolerances',
  App: 'Apps, which run code on this server',
  AuditEvent: 'the audit trail',
  Binary: 'attached files',
  Condition: 'conditions and diagnoses',
  Coverage: 'insurance details',
  DocumentReference: 'clinical notes and documents',
  Encounter: 'visits and hospital stays',
  ExplanationOfBenefit: 'insurance claim statements',
  MedicationRequest: 'prescriptions',
  Observation: 'observations, such as vital signs and test results',
  Patient: 'personal details, such as name and date of birth',
  Practitioner: 'clinicians’ details',
  ServiceRequest: 'orders and referrals',
};

function nounOf(type: string): string {
  const words = type.replace(/(?<=.)(?=[A-Z])/g, ' ').toLowerCase();
  return NOUNS[type] ?? `${words} records`;
}

function verbsOf({ permissions }: ResourceScope): string {
  const verbs = Object.entries(VERBS).flatMap(([letter, verb]) =>
    permissions.includes(letter as Permission) ? verb : [],
  );
  const phrase = verbs.join(', ').replace(/, (\w+)$/, ' and $1');
  return capitalized(phrase);
}

function objectOf({ level, type }: ResourceScope, ownRecord: boolean): string {
  if (type === 'App' || type === 'AuditEvent') return nounOf(type);
  const everything = 'health data, including data and kinds of data added in the future';
  if (level === 'patient' || (level === 'user' && ownRecord)) {
    const owner = ownRecord ? 'your' : 'this patient’s';
    return type === '*' ? `all of ${owner} ${everything}` : `${owner} ${nounOf(type)}`;
  }
  const whose = level === 'user' ? 'for every patient whom you may see' : 'for every patient';
  return `${type === '*' ? `all ${everything}` : nounOf(type)}, ${whose}`;
}

const RELATIONS = new Map([
  ['in', 'is on the list'],
  ['not-in', 'is not on the list'],
  ['below', 'is, or is a kind of,'],
  ['above', 'is, or is more general than,'],
]);

function limitOf(filter: Query): string {
  const codes = (value: string): string => value.replace(/[^,|]*\|(?=[^,])/g, '').replaceAll(',', ' or ');
  const tests = filter.map(([key, value]) => {
    const [name, modifier = ''] = key.split(':');
    const isValueSet = modifier === 'in' || modifier === 'not-in';
    return `${name} ${RELATIONS.get(modifier) ?? 'is'} ${isValueSet ? value.replaceAll(',', ' or ') : codes(value)}`;
  });
  return tests.length > 0 ? `, but only where ${tests.join(' and ')}` : '';
}

/** What a scope allows, as one sentence for the person who is asked. `ownRecord` is for a user who is the patient. */
export function describeScope(text: string, ownRecord = false): string {
  const scope = parseScope(text);
  if (scope) return `${verbsOf(scope)} ${objectOf(scope, ownRecord)}${limitOf(scope.filter)}`;
  const context = contextTypeOf(text);
  if (context) return `Know which ${context} was open when the app was started`;
  return NAMED.get(text) ?? `Use the permission “${text}”, which gives no access to data on this server`;
}
