import type { QueryConfig } from 'pg';
import type { BulkInsert, SqlValue, Write } from '../database.ts';
import { binaryColumn, ELEMENT_TYPES, storable } from './arrays.ts';

/** Past this many distinct statements, further ones are planned each time, which bounds the server's memory. */
const NAMED_STATEMENTS = 500;

/** Turns Brazier's statements into PostgreSQL's, naming them so that each connection prepares each once. */
export class Queries {
  readonly #named = new Map<string, { name: string; text: string }>();

  prepared(sql: string, values: unknown[]): QueryConfig {
    let query = this.#named.get(sql);
    if (!query) {
      if (this.#named.size >= NAMED_STATEMENTS) return { text: numberPlaceholders(sql), values };
      query = { name: `s${this.#named.size}`, text: numberPlaceholders(sql) };
      this.#named.set(sql, query);
    }
    return { name: query.name, text: query.text, values };
  }

  statement(sql: string, params: readonly SqlValue[] = []): QueryConfig {
    return this.prepared(sql, params.map(storable));
  }

  /** Planned for its own values, which matters when a filter may be rare or common. */
  unprepared(sql: string, params: readonly SqlValue[]): QueryConfig {
    return { text: numberPlaceholders(sql), values: params.map(storable) };
  }

  write(write: Write): QueryConfig {
    return 'sql' in write ? this.statement(write.sql, write.params) : this.#bulkInsert(write);
  }

  #bulkInsert({ table, columns, values, onConflict = '' }: BulkInsert): QueryConfig {
    const types = Object.values(columns);
    const unnest = `unnest(${types.map((type) => `?::${ELEMENT_TYPES[type].name}[]`)})`;
    const sql = `insert into ${table} (${Object.keys(columns)}) select * from ${unnest} ${onConflict}`;
    return this.prepared(
      sql,
      types.map((type, at) => binaryColumn(type, values, at, types.length)),
    );
  }
}

function numberPlaceholders(sql: string): string {
  let count = 0;
  return sql.replace(/'[^']*'|"[^"]*"|\?/g, (match) => (match === '?' ? `$${++count}` : match));
}
