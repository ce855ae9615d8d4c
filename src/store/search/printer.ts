import type { Engine, SqlValue } from '../../db/database.ts';
import { fhirError } from '../../fhir/outcome.ts';
import type { Clause, Comparison } from '../../fhir/search/clauses.ts';
import type { Field } from '../../fhir/search/field.ts';
import { INDEXED_LENGTH, SHORT_TERM } from './tables.ts';

/** A longer list is bound as one value, so that its length is no part of the statement. */
const SHORT_LIST = 3;

/** SQLite bounds both the depth of an expression and the length of a union. */
const RUN_LENGTH = 50;

/** Below what either engine can bind and parse. Chains multiply both, so they are checked while printing. */
const MAX_VALUES = 30_000;
const MAX_ALIASES = 5000;

const tooLarge = () =>
  fhirError(400, 'too-costly', 'The search has too many values and chains to run at once. Split it up');

/** It sorts after every other character. */
export const LAST_CHARACTER = '\u{10FFFF}';

const indexedPart = (text: string): string =>
  text.length <= INDEXED_LENGTH ? text : [...text.slice(0, 2 * INDEXED_LENGTH)].slice(0, INDEXED_LENGTH).join('');

function joinInRuns(parts: readonly string[], separator: string, wrap: (run: string) => string): string {
  if (parts.length <= RUN_LENGTH) return parts.join(separator);
  const runs: string[] = [];
  for (let at = 0; at < parts.length; at += RUN_LENGTH)
    runs.push(wrap(parts.slice(at, at + RUN_LENGTH).join(separator)));
  return joinInRuns(runs, separator, wrap);
}

const bracket = (sql: string): string => `(${sql})`;

export const and = (parts: readonly string[]): string => joinInRuns(parts, ' and ', bracket) || 'true';
export const or = (parts: readonly string[]): string => bracket(joinInRuns(parts, ' or ', bracket) || 'false');
export const union = (selects: readonly string[]): string =>
  joinInRuns(selects, ' union all ', (run) => `select * from (${run}) run`);

/** The offset keeps either engine from turning the test into a join, which it could then start from. */
export const exists = (from: string, where: string): string =>
  `exists (select 1 from ${from} where ${where} limit 1 offset 0)`;

/** Resource types are the only text that is ever written into a statement. */
export function typeIn(column: string, types: readonly string[]): string {
  if (!types.every((type) => /^[A-Za-z]+$/.test(type))) throw new Error('A resource type has only letters');
  return `${column} in ('${types.join("', '")}')`;
}

export const idsOf = (fields: readonly Field[]): string => fields.map(({ id }) => id).join(', ');

export const fieldIn = (row: string, fields: readonly Field[]): string => `${row}.field in (${idsOf(fields)})`;

/** The rows of one resource. Adding 0 keeps the planner on the table's own order, away from the index by value. */
export const rowsOf = (row: string, key: string, fields: readonly Field[]): string =>
  `${row}.key = ${key} and ${row}.field + 0 in (${idsOf(fields)})`;

/** A table of a join, with the condition that finds its rows from those before it. */
export type Lookup = readonly [table: string, alias: string, on: string];

/**
 * Prints the parts of one statement, and gathers its values. Since placeholders have no numbers,
 * the parts must be printed in the order in which they stand in the statement.
 */
export class Printer {
  readonly params: SqlValue[] = [];
  readonly engine: Engine;
  readonly #sqlite: boolean;
  #aliases = 0;

  constructor(engine: Engine) {
    this.engine = engine;
    this.#sqlite = engine === 'sqlite';
  }

  alias(): string {
    if (this.#aliases >= MAX_ALIASES) throw tooLarge();
    return `t${this.#aliases++}`;
  }

  bind(value: SqlValue): string {
    if (this.params.push(value) > MAX_VALUES) throw tooLarge();
    return '?';
  }

  /**
   * SQLite would prepare the statement again for each run if the limit were a bare placeholder. PostgreSQL is not shown
   * the number: it expects far too few rows, so it would take the limit for no limit, and read them all to sort them.
   */
  limit(count: number): string {
    const bound = `cast(${this.bind(count)} as bigint)`;
    return this.#sqlite ? `limit ${bound}` : `limit (select ${bound})`;
  }

  /** A select of these keys. */
  keyList(keys: readonly number[]): string {
    if (this.#sqlite) return `select value as key from json_each(${this.bind(`[${keys}]`)})`;
    return `select unnest(cast(${this.bind(`{${keys}}`)} as bigint[])) as key`;
  }

  /** Joins in exactly this order, each table by a lookup, whatever the engine believes of their sizes. */
  join(lookups: readonly Lookup[]): string {
    const joins = lookups.map(([table, alias, on]) =>
      this.#sqlite
        ? `cross join ${table} ${alias} on ${on}`
        : `cross join lateral (select * from ${table} ${alias} where ${on} offset 0) ${alias}`,
    );
    return joins.join(' ');
  }

  /** As `join`, with nothing before it. */
  from([first, ...others]: readonly [Lookup, ...Lookup[]]): string {
    const [table, alias, on] = first;
    return `(select * from ${table} ${alias} where ${on}${this.#sqlite ? '' : ' offset 0'}) ${alias} ${this.join(others)}`;
  }

  /** The resources as `r`, to be read by their keys. */
  resourcesByKey(): string {
    return this.#sqlite ? 'resource r not indexed' : 'resource r';
  }

  /** The resources with the keys that `keys` selects, in key order, and the name of their key. */
  resourcesAmong(keys: string): { from: string; where: string; key: string } {
    if (this.#sqlite) return { from: this.resourcesByKey(), where: `r.key in (${keys})`, key: 'r.key' };
    const lookup = this.join([['resource', 'r', 'r.key = d.key']]);
    return { from: `(select distinct key from (${keys}) k order by key) d ${lookup}`, where: 'true', key: 'd.key' };
  }

  /** `search_term`, to be looked up by value. */
  terms(): string {
    if (this.#sqlite) return 'search_term';
    return bracket(union([SHORT_TERM, `not (${SHORT_TERM})`].map((part) => `select * from search_term where ${part}`)));
  }

  /** `row.value` equals another column, in the form that the index by value serves. */
  valueEquals(row: string, other: string): string {
    const equal = `${row}.value = ${other}`;
    return this.#sqlite ? equal : `${this.#indexed(`${row}.value`)} = ${this.#indexed(other)} and ${equal}`;
  }

  /** A clause on the rows of an index table, for an index that `holds` each value whole or only its start. */
  seek(row: string, clause: Clause, holds: 'whole' | 'start' = 'start'): string {
    const narrowing = clause.flatMap((comparison) => this.#narrow(row, comparison, this.#sqlite || holds === 'whole'));
    return and([...narrowing, ...clause.map((comparison) => this.compare(`${row}.${comparison.column}`, comparison))]);
  }

  compare(column: string, comparison: Comparison): string {
    switch (comparison.op) {
      case 'in':
        return comparison.column === 'type'
          ? typeIn(column, comparison.operand)
          : this.#oneOf(column, comparison.operand);
      case 'starts':
        return `${this.#position(column, comparison.operand)} = 1`;
      case 'contains':
        return `${this.#position(column, comparison.operand)} > 0`;
      default:
        return `${column} ${comparison.op} ${this.bind(comparison.operand)}`;
    }
  }

  #narrow(row: string, comparison: Comparison, isWhole: boolean): string[] {
    if (comparison.column !== 'value') return [];
    const indexed = isWhole ? `${row}.value` : this.#indexed(`${row}.value`);
    if (comparison.op === 'in') return isWhole ? [] : [this.#oneOf(indexed, comparison.operand.map(indexedPart))];
    if (comparison.op !== 'starts') return [];
    const start = indexedPart(comparison.operand);
    return [`${indexed} between ${this.bind(start)} and ${this.bind(start + LAST_CHARACTER)}`];
  }

  #indexed(column: string): string {
    return this.#sqlite ? column : `substr(${column}, 1, ${INDEXED_LENGTH})`;
  }

  #position(column: string, part: string): string {
    return `${this.#sqlite ? 'instr' : 'strpos'}(${column}, ${this.bind(part)})`;
  }

  #oneOf(column: string, values: readonly string[]): string {
    if (values.length <= SHORT_LIST) return `${column} in (${values.map((value) => this.bind(value)).join(', ')})`;
    if (this.#sqlite) return `${column} in (select value from json_each(${this.bind(JSON.stringify(values))}))`;
    const array = `{${values.map((value) => `"${value.replace(/["\\]/g, '\\$&')}"`)}}`;
    return `${column} = any(cast(${this.bind(array)} as text[]))`;
  }
}
