import type { InjectedFailure } from '../../auth/index.ts';
import type { Database } from '../../db/database.ts';

/** What the console knows of an app beyond its registration. */
export interface AppNote {
  /** The id of the user who registered it in the console. */
  ownerId?: string;
  failure?: InjectedFailure;
}

export interface AppNotes {
  get(clientId: string): Promise<AppNote>;
  setOwner(clientId: string, userId: string): Promise<void>;
  setFailure(clientId: string, failure: InjectedFailure | undefined): Promise<void>;
  remove(clientId: string): Promise<void>;
}

export function createAppNotes(db: Database): AppNotes {
  async function set(clientId: string, column: 'owner_id' | 'failure', value: string | null): Promise<void> {
    const sql = `insert into console_app (client_id, ${column}) values (?, ?)
      on conflict (client_id) do update set ${column} = excluded.${column}`;
    await db.write([{ sql, params: [clientId, value] }]);
  }

  return {
    async get(clientId) {
      const [row] = await db.all<{ owner_id: string | null; failure: InjectedFailure | null }>(
        'select owner_id, failure from console_app where client_id = ?',
        [clientId],
      );
      return { ownerId: row?.owner_id ?? undefined, failure: row?.failure ?? undefined };
    },
    setOwner: (clientId, userId) => set(clientId, 'owner_id', userId),
    setFailure: (clientId, failure) => set(clientId, 'failure', failure ?? null),
    async remove(clientId) {
      await db.write([{ sql: 'delete from console_app where client_id = ?', params: [clientId] }]);
    },
  };
}
