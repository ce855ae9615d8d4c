import type { Config } from '../../config/schema.ts';
import { isResourceType, RESOURCE_TYPES, searchParametersOf } from '../../fhir/definitions.ts';
import { FhirError } from '../../fhir/outcome.ts';
import { parseCriteria } from '../../fhir/search/parse.ts';
import { withCodes } from '../../fhir/terminology/search.ts';
import { nearest } from '../../text/nearest.ts';
import type { Client } from '../clients/client.ts';
import { withinRoles } from '../roles/bounds.ts';
import { fhirBase } from '../urls.ts';
import type { User } from '../users/user.ts';
import {
  ADMIN_TYPES,
  isScopeToken,
  MOST_SCOPES,
  narrowScopes,
  parseScope,
  type ResourceScope,
  splitScopes,
} from './scopes.ts';

export const NAMED_SCOPES = [
  'openid',
  'fhirUser',
  'profile',
  'launch',
  'launch/patient',
  'launch/encounter',
  'offline_access',
  'online_access',
];
const CONTEXT_SCOPE = /^launch\/([a-z]+)(\?role=.+)?$/;
/** SMART leaves URIs and names that start with two underscores to others. They give no access here. */
const EXTENSION_SCOPE = /^(__|https?:\/\/|urn:)./;

export const isSystemScope = (scope: string): boolean => scope.startsWith('system/');

export const isPatientScope = (scope: string): boolean => scope.startsWith('patient/');

export const isRefreshScope = (scope: string): boolean => scope === 'offline_access' || scope === 'online_access';

/** The resource type that a scope such as `launch/imagingstudy` asks to have in `fhirContext`. */
export function contextTypeOf(scope: string): string | undefined {
  const name = NAMED_SCOPES.includes(scope) ? undefined : CONTEXT_SCOPE.exec(scope)?.[1];
  return name && RESOURCE_TYPES.find((type) => type.toLowerCase() === name);
}

/** Why a scope can never be granted, if so. */
export function scopeFault(text: string, config: Config): string | undefined {
  const scope = parseScope(text);
  if (scope) return typeFault(scope) ?? filterFault(scope, config);
  if (!isScopeToken(text))
    return `The scope ${text.slice(0, 100)} is too long, or has a character that scopes may not have.`;
  if (NAMED_SCOPES.includes(text) || contextTypeOf(text) || EXTENSION_SCOPE.test(text)) return undefined;
  if (text.includes(',') && !text.includes('?')) return `The scopes ${text} must be separated by spaces, not commas.`;
  return /^(patient|user|system)\//i.test(text)
    ? `The scope ${text} must look like patient/Observation.rs, with letters of "cruds" in that order, or end in .read, .write or .*.`
    : `The scope ${text} is not known. The nearest known one is ${nearest(text, NAMED_SCOPES)}.`;
}

const isKnownType = (type: string): boolean => type === '*' || ADMIN_TYPES.has(type) || isResourceType(type);

/** The only modifiers that a scope's filter may have. */
const CODE_MODIFIER = /:(in|not-in|above|below)$/;

const hasParameter = (type: string, name: string): boolean =>
  [type, 'Resource'].some((base) =>
    searchParametersOf(base).some(({ code }) => code === name.replace(CODE_MODIFIER, '')),
  );

function typeFault({ text, level, type }: ResourceScope): string | undefined {
  if (ADMIN_TYPES.has(type)) return level === 'patient' ? `The scope ${text} must be user/ or system/.` : undefined;
  if (isKnownType(type)) return undefined;
  return `The scope ${text} names no resource type. The nearest one is ${nearest(type, RESOURCE_TYPES)}.`;
}

/** A filter that could not be enforced would grant more than it says. */
function filterFault({ text, type, filter }: ResourceScope, config: Config): string | undefined {
  if (filter.length === 0) return undefined;
  const refusal = `The filter of ${text} cannot be enforced`;
  if (type === '*' || type === 'App') return `${refusal}: it needs a FHIR resource type.`;
  if (filter.some(([name]) => /[:.]/.test(name.replace(CODE_MODIFIER, '')))) {
    return `${refusal}: it has a modifier or a chain.`;
  }
  try {
    const criteria = parseCriteria(type, filter, { baseUrl: fhirBase(config) });
    if (criteria.some(({ name, kind }) => kind !== 'token' && name.includes(':'))) {
      return `${refusal}: it has a modifier or a chain.`;
    }
    for (const criterion of criteria) withCodes(criterion);
    return criteria.length === filter.length ? undefined : `${refusal}: it has a parameter that filters nothing.`;
  } catch (error) {
    if (error instanceof FhirError) return `${refusal}: ${error.message.replace(/(?<![.?])$/, '.')}`;
    throw error;
  }
}

/** The same as having no fault, but it spends no time on suggestions. */
function isGrantable(text: string, config: Config): boolean {
  const { type = '*', filter = [] } = parseScope(text) ?? {};
  if (!isKnownType(type) || filter.some(([name]) => !hasParameter(type, name))) return false;
  return !scopeFault(text, config);
}

/** The first fault of a list that an operator wrote. */
export function scopeListFault(scope: string, config: Config): string | undefined {
  const scopes = splitScopes(scope);
  if (scopes.length === 0) return 'Give at least one scope, such as patient/*.rs.';
  if (scopes.length > MOST_SCOPES) return `Give at most ${MOST_SCOPES} scopes.`;
  return scopes.map((text) => scopeFault(text, config)).find(Boolean);
}

/** The part of the scopes that `auth.allowed_scopes` allows. */
export function withinServer(scopes: readonly string[], config: Config): string[] {
  const allowed = config()['auth.allowed_scopes'].flatMap(splitScopes);
  return (allowed.length === 0 ? scopes : narrowScopes(scopes, allowed)).filter((text) => isGrantable(text, config));
}

/** The part of the scopes that the client's registration and the server's list both allow. */
export function withinRegistration(scopes: readonly string[], client: Client, config: Config): string[] {
  return withinServer(narrowScopes(scopes, splitScopes(client.scope)), config);
}

/** Why each of the first few scopes that are not granted as asked was cut or left out. */
export function explainCuts(
  asked: readonly string[],
  granted: readonly string[],
  client: Client,
  config: Config,
): string {
  const explain = (text: string): string => {
    const fault = scopeFault(text, config);
    if (fault) return fault;
    if (!withinServer([text], config).includes(text)) return `${text} goes beyond auth.allowed_scopes.`;
    if (!withinRegistration([text], client, config).includes(text))
      return `${text} goes beyond the app's registration.`;
    if (isSystemScope(text)) return `${text} is only for the client_credentials grant.`;
    return `${text} cannot be given in this flow or by this user.`;
  };
  const cut = asked
    .slice(0, MOST_SCOPES + 1)
    .filter((text) => !granted.includes(text))
    .slice(0, 3);
  return cut.map((text) => explain(text).slice(0, 250)).join(' ');
}

/** A scope only delegates: the part that this user has the right to give. */
export function withinUser(scopes: readonly string[], user: User): string[] {
  return withinRoles(scopes, user).filter((text) => {
    const scope = parseScope(text);
    if (!scope) return text !== 'fhirUser' || user.fhirUser !== undefined;
    if (scope.level === 'system') return false;
    if (ADMIN_TYPES.has(scope.type)) return user.admin;
    // Someone who acts for one patient has no access of their own to delegate.
    return scope.level === 'patient' || !user.fhirUser?.startsWith('RelatedPerson/');
  });
}
