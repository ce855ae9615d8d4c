import { randomUUID } from 'node:crypto';
import type { AuditRecord } from '../audit/index.ts';
import { type ClientFields, checkClientInput } from './client-input.ts';
import { assertNoFaults, InputError } from './errors.ts';
import { endGrants, revoking } from './revocation.ts';
import { covers, splitScopes } from './scopes.ts';
import { hashOf, isIdentifier, isSame, randomSecret } from './secrets.ts';
import { type ClientRow, tables } from './tables.ts';
import type { Actor, AuthOptions, Client, Clients, Registration } from './types.ts';

const TEMPORARY_MS = 24 * 3_600_000;

function clientOf(row: ClientRow): Client {
  const fields = JSON.parse(row.registration) as ClientFields;
  const expiry = row.expires_at === null ? {} : { expiresAt: row.expires_at };
  return { ...fields, id: row.id, builtIn: row.built_in === 1, createdAt: row.created_at, ...expiry };
}

/** Tokens that were issued under the old registration must not outlast a change that takes rights away. */
function endsTokens(before: Client, after: Client): boolean {
  const scopes = splitScopes(after.scope);
  return before.type !== after.type || !splitScopes(before.scope).every((scope) => covers(scopes, scope));
}

export function createClients(options: AuthOptions): Clients {
  const { db, clock, config, audit } = options;

  const live = () =>
    tables(db)
      .selectFrom('auth_client')
      .selectAll()
      .where((row) => row('expires_at', 'is', null).or('expires_at', '>', clock()));
  const find = async (id: string): Promise<ClientRow | undefined> =>
    isIdentifier(id) ? live().where('id', '=', id).executeTakeFirst() : undefined;

  async function mustFind(id: string): Promise<ClientRow> {
    const row = await find(id);
    if (!row) throw new InputError({ id: `No client has the id ${id}.` });
    return row;
  }

  function record(subtype: string, action: AuditRecord['action'], id: string, user: Actor): void {
    audit.record({ type: 'admin', subtype, action, user, entities: [{ kind: 'client', id }] });
  }

  /** The columns that follow from the fields, and the secret if a new one is needed. */
  function columnsOf(fields: ClientFields, before?: ClientRow) {
    const secret = fields.type === 'secret' && !before?.secret_hash ? randomSecret() : undefined;
    const keptHash = fields.type === 'secret' ? (before?.secret_hash ?? null) : null;
    const columns = {
      registration: JSON.stringify(fields),
      secret_hash: secret ? hashOf(secret) : keptHash,
      expires_at: fields.temporary ? (before?.expires_at ?? clock() + TEMPORARY_MS) : null,
    };
    return { columns, secret };
  }

  /** Nothing if the id is taken. */
  async function insert(id: string, fields: ClientFields, builtIn: 0 | 1): Promise<Registration | undefined> {
    const { columns, secret } = columnsOf(fields);
    const row = await tables(db)
      .insertInto('auth_client')
      .values({ id, ...columns, built_in: builtIn, created_at: clock() })
      .onConflict((conflict) => conflict.doNothing())
      .returningAll()
      .executeTakeFirst();
    return row && { client: clientOf(row), secret };
  }

  async function change(before: ClientRow, fields: ClientFields): Promise<Registration> {
    const { columns, secret } = columnsOf(fields, before);
    const client = clientOf({ ...before, ...columns });
    // The hash is written only when it changes, so that a secret replaced meanwhile stays replaced.
    const { secret_hash, ...others } = columns;
    const changed = secret_hash === before.secret_hash ? others : columns;
    const { sql, parameters } = tables(db)
      .updateTable('auth_client')
      .set(changed)
      .where('id', '=', before.id)
      .compile();
    const ending = endsTokens(clientOf(before), client) ? [endGrants('client_id', before.id)] : [];
    await revoking(options, [{ sql, params: parameters as (string | number | null)[] }, ...ending]);
    return { client, secret };
  }

  async function ensure(id: string, fields: ClientFields): Promise<Registration> {
    const before = await tables(db).selectFrom('auth_client').selectAll().where('id', '=', id).executeTakeFirst();
    if (!before) return (await insert(id, fields, 1)) ?? ensure(id, fields);
    return before.registration === JSON.stringify(fields) ? { client: clientOf(before) } : change(before, fields);
  }

  return {
    async add(input, by) {
      const id = randomUUID();
      const registration = await insert(id, checkClientInput(input, config), 0);
      if (!registration) throw new InputError({ id: `The id ${id} is taken.` });
      record('client-add', 'C', id, by);
      return registration;
    },
    async ensure(id, input) {
      assertNoFaults({ id: !isIdentifier(id) && 'A client id has only letters, digits and . _ ~ -' });
      return ensure(id, checkClientInput(input, config));
    },
    async update(id, changes, by) {
      const before = await mustFind(id);
      const given = Object.fromEntries(Object.entries(changes).filter(([, value]) => value !== undefined));
      const registration = await change(before, checkClientInput({ ...clientOf(before), ...given }, config));
      record('client-update', 'U', id, by);
      return registration;
    },
    async replaceSecret(id, by) {
      assertNoFaults({ type: !(await mustFind(id)).secret_hash && 'This type of client has no secret.' });
      const secret = randomSecret();
      await tables(db).updateTable('auth_client').set('secret_hash', hashOf(secret)).where('id', '=', id).execute();
      record('client-secret', 'U', id, by);
      return secret;
    },
    async remove(id, by) {
      if (!(await find(id))) return false;
      await revoking(options, [
        { sql: 'delete from auth_client where id = ?', params: [id] },
        endGrants('client_id', id),
      ]);
      record('client-remove', 'D', id, by);
      return true;
    },
    async get(id) {
      const row = await find(id);
      return row && clientOf(row);
    },
    list: async () => (await live().orderBy('created_at').orderBy('id').execute()).map(clientOf),
    hasSecret: async (id, secret) => isSame(hashOf(secret), (await find(id))?.secret_hash ?? ''),
  };
}
