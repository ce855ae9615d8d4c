/** What an App may do by itself, and who may give it that. */
import { extentOf } from '../../access/reach.ts';
import { insufficientScope } from '../../access/scope-check.ts';
import type { Grant } from '../../auth/index.ts';
import { covers, coversType, parseScopes, splitScopes } from '../../auth/scopes.ts';
import type { App } from './schema.ts';

export const listOf = (scopes: string | readonly string[] = []): string[] => splitScopes([scopes].flat().join(' '));

const readingSubscribedTypes = ({ subscriptions = [] }: App): string[] =>
  listOf(subscriptions.map(({ resourceType }) => `system/${resourceType}.rs`));

/** The scopes of the App's own grant. */
export const scopesOf = (app: App): string[] =>
  app.scopes === undefined ? readingSubscribedTypes(app) : listOf(app.scopes);

/** The scopes that its elevated operations ask users for. */
export const extraScopesOf = ({ operations = [] }: App): string[] =>
  listOf(operations.flatMap(({ scopes }) => scopes ?? []));

export const hears = (app: App, type: string): boolean =>
  parseScopes(scopesOf(app).join(' ')).some((scope) => coversType(scope, type) && scope.permissions.includes('r'));

/** Whether it can use its own grant for more than hearing events. */
function acts({ permissions = [], operations = [], subscriptions = [] }: App): boolean {
  const callsFhir = permissions.some((permission) => permission.startsWith('fhir:'));
  const hasScript = subscriptions.some(({ handler }) => handler.type === 'javascript');
  return (callsFhir && hasScript) || operations.some(({ runAs }) => runAs === 'app');
}

/**
 * Nobody can give an App what they do not hold themselves. Subscribing is what the scope on App itself allows, so an
 * App that only listens needs nothing more.
 */
export function checkMayDelegate(grant: Grant, app: App, hasCredentials: boolean): void {
  const held = grant.scopes
    .filter((scope) => extentOf(grant, scope) === 'server')
    .map(({ text }) => text.replace(/^user\//, 'system/'));
  if (!hasCredentials && !acts(app)) held.push(...readingSubscribedTypes(app));
  const beyond = scopesOf(app).filter((scope) => !covers(held, scope));
  if (beyond.length > 0) {
    throw insufficientScope(`App.scopes: the App would act with ${beyond.join(' ')}, so your token needs that too`);
  }
}
