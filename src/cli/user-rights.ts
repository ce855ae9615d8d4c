/** The part of `brazier user` that says what a user reaches. */

import { type Command, Option } from 'commander';
import type { User } from '../auth/index.ts';
import { describeReach } from '../auth/roles/words.ts';
import { warnIfMissing } from './lookup.ts';
import { withSettingsOptions } from './settings.ts';
import { type ListOptions, withAuth } from './with-auth.ts';

export interface RightsOptions extends ListOptions {
  admin?: boolean;
  fhirUser?: string;
  role?: string[];
}

export const roleOption = (): Option =>
  new Option(
    '--role <name>',
    'a role that limits them; repeat it for several. With none, staff reach every record',
  ).argParser((name, earlier: string[] = []) => [...earlier, name]);

export function rightsOf({ admin, fhirUser, role }: RightsOptions) {
  // An unset shell variable must not turn a patient into a user who sees everyone.
  if (fhirUser?.trim() === '') throw new Error('--fhir-user is empty. Give Type/id, such as Patient/123.');
  return { admin, fhirUser, roles: role };
}

export function printReach(user: User): void {
  console.log([`${user.name} reaches:`, ...describeReach(user)].join('\n  '));
}

export function registerEdit(user: Command): void {
  withSettingsOptions(user.command('edit <name>'), ['upstream'])
    .description("change a user's rights; the roles that are given replace those that they had")
    .addOption(roleOption())
    .addOption(new Option('--unrestricted', 'take away their roles, so that none limits them').conflicts('role'))
    .option('--admin', 'let them configure the server')
    .option('--no-admin', 'no longer let them')
    .option('--fhir-user <Type/id>', 'their own resource; a Patient reaches only that record')
    .action(edit);
}

async function edit(name: string, options: RightsOptions & { unrestricted?: boolean }): Promise<void> {
  const changes = { ...rightsOf(options), ...(options.unrestricted && { roles: null }) };
  if (Object.values(changes).every((value) => value === undefined)) {
    throw new Error('Give something to change: --role, --unrestricted, --admin, --no-admin or --fhir-user.');
  }
  const user = await withAuth(options, async (auth, environment) => {
    const saved = await auth.users.update(name, changes);
    if (changes.fhirUser && saved.fhirUser) await warnIfMissing(auth, environment, saved.fhirUser);
    return saved;
  });
  console.log(`Saved the ${user.admin ? 'administrator' : 'user'} ${user.name}.`);
  printReach(user);
}
