/** Finding all the matches of a broad search, by combining lists of keys where that beats testing each candidate. */
import type { Engine } from '../../db/database.ts';
import { ALWAYS, allOf, type Filter } from '../../fhir/search/filter.ts';
import { type SearchContext, select } from './context.ts';
import { bestDriver, type Driver, RANK } from './driver.ts';
import { Printer, typeIn, union } from './printer.ts';
import { partsOf } from './simplify.ts';

/** A part of a filter with the driver for it. If the part is a negation, the driver lists what fails it. */
export interface Option {
  part: Filter;
  driver: Driver;
}

/** Testing one candidate costs as much as reading and merging this many keys. */
const TEST_COST: Record<Engine, number> = { sqlite: 4, postgres: 12 };

/** So many candidates are tested, or sorted, sooner than a better way is found. */
export const FEW = 1000;

/** A list is long if it has this many keys and a key for this share of all resources. It is not counted further. */
const LONG = { keys: 20_000, share: 1 / 20 };

/** A long list is taken to have this many times the least length of one. */
const LONG_LENGTHS = 4;

const LAST_KEY = '(select coalesce(max(key), 0) from resource)';

/** No more parts than this are counted and combined. */
export const MAX_OPTIONS = 16;

/** How many candidates the drivers of one search have. None is counted much further than a decision needs. */
export class Sizes {
  readonly #context: SearchContext;
  #lastKey: number | undefined;
  readonly #known = new Map<Driver, { count: number; limit: number }>();

  constructor(context: SearchContext) {
    this.#context = context;
  }

  /** The options that have fewer candidates than their limits. */
  async #below(options: readonly Option[], limitOf: (option: Option) => number): Promise<Option[]> {
    const open = options.filter((option) => {
      const { count = 0, limit = 0 } = this.#known.get(option.driver) ?? {};
      return count === limit && limit < limitOf(option);
    });
    if (open.length > 0) {
      const printer = new Printer(this.#context.reader.engine);
      const counts = open.map((option, at) => {
        const some = `select 1 as one from (${(option.driver.source ?? option.driver).print(printer)}) k ${printer.limit(limitOf(option))}`;
        return `(select count(*) from (${some}) k) as c${at}`;
      });
      const sql = `select ${counts.join(', ')}, ${LAST_KEY} as last`;
      const [row] = await select<Record<string, number>>(this.#context, { sql, params: printer.params }, false);
      this.#lastKey ??= row?.last;
      for (const [at, option] of open.entries())
        this.#known.set(option.driver, { count: row?.[`c${at}`] ?? 0, limit: limitOf(option) });
    }
    return options.filter((option) => this.of(option) < limitOf(option));
  }

  /** How many keys a long list has at least. */
  async long(): Promise<number> {
    const sql = `select ${LAST_KEY} as last`;
    this.#lastKey ??= (await select<{ last: number }>(this.#context, { sql }, true))[0]?.last ?? 0;
    return LONG.keys * Math.max(1, Math.round((this.#lastKey * LONG.share) / LONG.keys));
  }

  /** The option with the fewest candidates, if that is below `ceiling`. */
  async smallest(options: readonly Option[], ceiling: number): Promise<Option | undefined> {
    for (let limit = FEW; ; limit *= 20) {
      const found = await this.#below(options, () => Math.min(limit, ceiling));
      if (found.length > 0 || limit >= ceiling) return found.sort((a, b) => this.of(a) - this.of(b))[0];
    }
  }

  /** The options that are cheaper to list than to test for each candidate of `start`, which has been counted. */
  async worthListing(start: Option, options: readonly Option[]): Promise<Option[]> {
    if (this.areFew(start, options)) return [];
    // Counting could read the whole index of a field and find nothing.
    const others = options.filter((option) => option !== start && option.driver.rank < RANK.field);
    const long = await this.long();
    const testing = this.of(start) * TEST_COST[this.#context.reader.engine];
    const worth = ({ driver }: Option) => testing * (driver.lookups ?? 1);
    const surely = others.filter((option) => !option.driver.source && worth(option) >= LONG_LENGTHS * long);
    const unsure = others.filter((option) => !surely.includes(option));
    return [...surely, ...(await this.#below(unsure, (option) => Math.min(worth(option), long)))];
  }

  /** Whether testing the candidates of `start` for the other options takes too little time to look for a better way. */
  areFew(start: Option, options: readonly Option[]): boolean {
    return options.every((option) => this.of(start) * (option === start ? 1 : (option.driver.lookups ?? 1)) < FEW);
  }

  /** As far as it has been counted. */
  of({ driver }: Option): number {
    return this.#known.get(driver)?.count ?? 0;
  }
}

/** The negated parts whose failures an index can list. */
export function exclusionsIn(filter: Filter, types: readonly string[]): Option[] {
  const exclusions = partsOf(filter).flatMap((part) => {
    const driver = part.op === 'not' ? bestDriver(part.filter, types) : undefined;
    return driver?.exact ? [{ part, driver }] : [];
  });
  return exclusions.slice(0, MAX_OPTIONS);
}

/** Every current resource of the types. */
export const wholeTypes = (types: readonly string[]): Driver => ({
  rank: RANK.field,
  exact: false,
  current: true,
  isWhole: true,
  print: () => `select key from resource where ${typeIn('type', types)} and json is not null`,
});

/** The lists of keys that a candidate must be in, and those that it must not be in. */
interface Lists {
  within: readonly Driver[];
  without: readonly Driver[];
}

const keysOf = (printer: Printer, driver: Driver, wanted: Filter): string =>
  `select key from (${driver.print(printer, wanted)}) k`;

function listed(printer: Printer, { within, without }: Lists, wanted: Filter): string {
  const keys = (driver: Driver) => keysOf(printer, driver, wanted);
  return `select key from (${[within.map(keys).join(' intersect '), ...without.map(keys)].join(' except ')}) k`;
}

function counted(printer: Printer, lists: Lists, wanted: Filter): string {
  const { within, without } = lists;
  const [first, another] = within;
  // Whatever is subtracted from a whole type is a part of it, so no key has to be compared.
  if (first?.isWhole && !another && without.every(({ current }) => current)) {
    const all = `select count(*) from (${first.print(printer)}) k`;
    const failing = union(without.map((driver) => keysOf(printer, driver, ALWAYS)));
    return `(${all}) - (select count(distinct key) from (${failing}) k where key + 0 > 0)`;
  }
  if (printer.engine === 'postgres')
    return `(select count(*) from (${listed(printer, lists, wanted)}) k where key > 0)`;
  const texts = [...within, ...without].map(
    (driver) => `(select cast(group_concat(key) as blob) from (${keysOf(printer, driver, wanted)}))`,
  );
  return `count_keys(${within.length}, ${texts.join(', ')})`;
}

/** The keys of `start` that are in, or for a negation not in, each other option; and what is left to test of them. */
export function combined(start: Option, others: readonly Option[], filter: Filter): { driver: Driver; filter: Filter } {
  const settled = [start, ...others].filter(({ driver }) => driver.exact).map(({ part }) => part);
  const rest = allOf(partsOf(filter).filter((part) => !settled.includes(part)));
  if (others.length === 0) return { driver: start.driver, filter: rest };
  const lists = {
    within: [start, ...others.filter(({ part }) => part.op !== 'not')].map(({ driver }) => driver),
    without: others.filter(({ part }) => part.op === 'not').map(({ driver }) => driver),
  };
  const driver: Driver = {
    rank: start.driver.rank,
    exact: true,
    current: lists.within.some(({ current }) => current),
    distinct: true,
    print: (printer) => listed(printer, lists, filter),
    count: (printer) => counted(printer, lists, filter),
  };
  return { driver, filter: rest };
}

/** The first of a driver's candidates. */
export const firstOf = (driver: Driver, count: number): Driver => ({
  ...driver,
  isWhole: false,
  count: undefined,
  print: (printer, wanted) => `select key from (${driver.print(printer, wanted)}) k ${printer.limit(count)}`,
});
