/** Drivers: the parts of a filter that an index can list the candidates of. */
import type { Clause } from '../../fhir/search/clauses.ts';
import type { Field } from '../../fhir/search/field.ts';
import { ALWAYS, allOf, type Filter, type Join, type Selection } from '../../fhir/search/filter.ts';
import { columnOf, fieldsOf } from '../../fhir/search/parameters.ts';
import { columnTest, condition, readsRow } from './condition.ts';
import { and, idsOf, type Printer, typeIn, union } from './printer.ts';
import { isCurrent, linkTest, referredTo, referrers } from './routes.ts';
import { listedIn, seeks, signatureTests } from './seek.ts';

/** How many candidates a driver is likely to give: the lower the fewer. */
export const RANK = { id: 0, identifier: 1, reference: 2, chain: 3, value: 4, range: 5, field: 6 } as const;

/** Up to this rank, the number of candidates does not grow with the database. */
export const ANCHORED = RANK.reference;

const LOOKUPS = { chain: 3, has: 8 };

export interface Driver {
  rank: number;
  /** Whether its candidates are exactly the resources that pass the filter that it came from. */
  exact: boolean;
  /** Whether every positive key that it gives is a current resource's, of one of the types. */
  current?: boolean;
  /** Whether it gives every current resource of the types, each once. */
  isWhole?: boolean;
  /** Whether it gives no key twice. */
  distinct?: boolean;
  /** Prints the number of its candidates that are stored resources, if that is known sooner than they are listed. */
  count?(printer: Printer): string;
  /** How many lookups it takes to test a resource for its filter instead, if more than one. */
  lookups?: number;
  /** What is counted in its place, when even its first candidate takes reading all of that. */
  source?: Driver;
  /**
   * A select of the candidates' `key`. It may repeat one, and may give keys of other types or of nothing stored.
   * It may leave out those that fail `wanted`.
   */
  print(printer: Printer, wanted?: Filter): string;
}

export const keysDriver = (keys: readonly number[]): Driver => ({
  rank: RANK.chain,
  exact: true,
  print: (printer) => printer.keyList(keys),
});

/** Any number of patients' resources may refer to one of these. */
const SHARED_TYPES = new Set([
  'Organization',
  'Practitioner',
  'PractitionerRole',
  'Location',
  'Medication',
  'Device',
  'Group',
]);

/** Whether only resources of these types have the field. All but the fields of every resource belong to one type. */
function belongsTo(field: Field, types: readonly string[]): boolean {
  if (columnOf(field) !== undefined || fieldsOf('Resource').includes(field)) return false;
  return field.paths.every(({ steps, type }) => types.includes(steps[0]?.parent ?? type));
}

export const allBelongTo = ({ fields }: Selection, types: readonly string[]): boolean =>
  fields.every((field) => belongsTo(field, types));

function rankOf({ fields: [field] }: Selection, clause: Clause): number {
  const values = listedIn(clause, 'value');
  if (!values) {
    if (clause.some(({ column, op }) => column === 'value' && op === 'starts')) return RANK.value;
    return clause.some(({ column }) => column === 'low' || column === 'high') ? RANK.range : RANK.field;
  }
  if (columnOf(field) === 'id') return RANK.id;
  if (field.kind === 'token') return field.paths[0]?.type === 'Identifier' ? RANK.identifier : RANK.value;
  if (field.kind !== 'reference' || values.some((value) => value.includes(':'))) return RANK.value;
  return listedIn(clause, 'type')?.some((type) => SHARED_TYPES.has(type)) ? RANK.value : RANK.reference;
}

function selectionDriver(selection: Selection, types: readonly string[]): Driver {
  const { fields, clauses } = selection;
  const rank = clauses.reduce((worst, clause) => Math.max(worst, rankOf(selection, clause)), 0);
  const print = (printer: Printer, wanted = ALWAYS) => {
    if (columnOf(fields[0]) !== undefined) {
      const row = printer.alias();
      return `select key from resource ${row} where ${typeIn(`${row}.type`, types)} and ${columnTest(printer, row, selection)}`;
    }
    const signed = (row: string) => (fields[0].kind === 'reference' ? signatureTests(printer, row, wanted) : []);
    return union(seeks(printer, selection, 'key', signed));
  };
  return { rank, exact: true, current: allBelongTo(selection, types), print };
}

/** Selects once the `key` of each candidate above `after` that is a current resource of `types` and passes the filter. */
export function passingKeys(
  printer: Printer,
  driver: Driver,
  filter: Filter,
  types: readonly string[],
  after = 0,
): string {
  const key = printer.alias();
  const row = !driver.current || readsRow(filter) ? printer.alias() : undefined;
  const stored = `select ${driver.distinct ? '' : 'distinct '}key from (${driver.print(printer, filter)}) k where key + 0 > ${printer.bind(after)}`;
  const rows = row ? printer.join([['resource', row, `${row}.key = ${key}.key and ${isCurrent(row, types)}`]]) : '';
  const passes = condition(printer, filter, { key: `${key}.key`, row, types });
  return `select ${key}.key from (${stored}) ${key} ${rows} where ${passes}`;
}

/** A select of `key` from several selects that each read the table `named`, which is worked out once. */
export function withKeys(printer: Printer, keys: string, selects: (named: string) => string[]): string {
  const [found, named] = [printer.alias(), printer.alias()];
  const distinct = `select distinct key from (${keys}) ${found}`;
  return `select key from (with ${named} as materialized (${distinct}) ${union(selects(named))}) ${found}`;
}

function hasDriver({ link, types: sources, filter, visible }: Join, types: readonly string[]): Driver | undefined {
  const wanted = allOf([filter, visible]);
  const far = bestDriver(wanted, sources);
  if (!far) return undefined;
  const print = (printer: Printer) =>
    withKeys(printer, passingKeys(printer, far, far.exact ? ALWAYS : wanted, sources), (keys) =>
      referredTo(printer, { link, types }, keys),
    );
  return { rank: Math.max(far.rank, RANK.chain), exact: true, current: true, lookups: LOOKUPS.has, source: far, print };
}

function chainDriver(chain: Join, types: readonly string[]): Driver | undefined {
  // What is visible cannot narrow a chain, since it does not hold of contained resources.
  const far = bestDriver(chain.filter, chain.types);
  if (!far) return undefined;
  const rest = far.exact ? ALWAYS : chain.filter;
  const print = (printer: Printer, wanted = ALWAYS) =>
    withKeys(printer, far.print(printer), (keys) => {
      const stored = referrers(printer, chain, keys, (link, row) => [
        condition(printer, allOf([rest, chain.visible]), { key: `${row}.key`, row, types: chain.types }),
        ...signatureTests(printer, link, wanted),
      ]);
      const [inside, link] = [printer.alias(), printer.alias()];
      const holding = and([
        `${link}.inside = ${inside}.key`,
        `${link}.field + 0 in (${idsOf(chain.link.fields)})`,
        linkTest(printer, link, chain.link),
        typeIn(`${link}.type`, chain.types),
      ]);
      // `#` names the container, which is then tested as contained resources are: without its row.
      const passes = condition(printer, readsRow(chain.filter) ? chain.filter : rest, {
        key: `${inside}.key`,
        types: chain.types,
      });
      const containers = printer.join([['search_link', link, holding]]);
      return [...stored, `select ${link}.key from ${keys} ${inside} ${containers} where ${passes}`];
    });
  const current = allBelongTo(chain.link, types);
  return { rank: Math.max(far.rank, RANK.chain), exact: true, current, lookups: LOOKUPS.chain, print };
}

function unionDriver(filters: readonly Filter[], types: readonly string[]): Driver | undefined {
  const drivers: Driver[] = [];
  for (const filter of filters) {
    const driver = bestDriver(filter, types);
    if (!driver) return undefined;
    drivers.push(driver);
  }
  return {
    rank: drivers.reduce((worst, { rank }) => Math.max(worst, rank), 0),
    exact: drivers.every(({ exact }) => exact),
    current: drivers.every(({ current }) => current),
    lookups: drivers.reduce((sum, { lookups = 1 }) => sum + lookups, 0),
    print: (printer, wanted) =>
      union(drivers.map((driver) => driver.print(printer, wanted))) || 'select key from resource where false',
  };
}

function narrowest(filters: readonly Filter[], types: readonly string[]): Driver | undefined {
  let best: Driver | undefined;
  for (const filter of filters) {
    const driver = bestDriver(filter, types);
    if (driver && (!best || driver.rank < best.rank)) best = driver;
  }
  return best && { ...best, exact: false };
}

/** A branch for some types, such as the one for the patient in a compartment, if its driver lists no others. */
function typedDriver([first, second, third]: readonly Filter[], types: readonly string[]): Driver | undefined {
  if (first?.op !== 'type' || !second || third || !keepsTo(second, first.types)) return undefined;
  const own = first.types.filter((type) => types.includes(type));
  return own.length > 0 ? bestDriver(second, own) : undefined;
}

function keepsTo(filter: Filter, types: readonly string[]): boolean {
  if (filter.op === 'or') return filter.filters.every((part) => keepsTo(part, types));
  return filter.op === 'value' && (columnOf(filter.fields[0]) !== undefined || allBelongTo(filter, types));
}

/** Undefined if nothing but a scan can find what passes the filter. */
export function bestDriver(filter: Filter, types: readonly string[]): Driver | undefined {
  switch (filter.op) {
    case 'value':
      return selectionDriver(filter, types);
    case 'or':
      return unionDriver(filter.filters, types);
    case 'and':
      return typedDriver(filter.filters, types) ?? narrowest(filter.filters, types);
    case 'item':
      return narrowest(filter.parts, types);
    case 'chain':
      return chainDriver(filter, types);
    case 'has':
      return hasDriver(filter, types);
    default:
      return undefined;
  }
}
