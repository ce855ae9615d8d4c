/** `Patient/$everything`: the patient's record and compartment, and what comes with them (`fhir/record.ts`). */

import type { Engine } from '../../db/database.ts';
import { type Attached, isDelivered } from '../../fhir/attachments.ts';
import type { Guard } from '../../fhir/backend.ts';
import { idCriterion } from '../../fhir/compartment.ts';
import { RESOURCE_TYPES } from '../../fhir/definitions.ts';
import { gone, notFound } from '../../fhir/outcome.ts';
import { memberParameters, memberTypes, ROLE_TYPE, subjectParameter } from '../../fhir/record.ts';
import type { OperationRequest } from '../../fhir/request.ts';
import type { SearchResponse } from '../../fhir/response.ts';
import { groupBy } from '../../fhir/search/clauses.ts';
import { type Everything, parseEverything } from '../../fhir/search/everything.ts';
import {
  ALWAYS,
  allOf,
  anyOf,
  byType,
  type Filter,
  not,
  patientFilter,
  selectAll,
  testFilter,
  updatedSince,
  type Visible,
  valueFilter,
  visibleFilter,
} from '../../fhir/search/filter.ts';
import { warnOfIgnored } from '../../fhir/search/ignored.ts';
import { mainDateOf, type Parameter, referencesOf } from '../../fhir/search/parameters.ts';
import { currentIn, readLatest } from '../rows.ts';
import { type SearchContext, select, trimmed, versionOf, whenIndexed } from './context.ts';
import { type Driver, keysDriver, RANK, withKeys } from './driver.ts';
import { hopsOf, typesOf } from './include.ts';
import { type Listed, type Mentions, readLabels, readMentions } from './mentions.ts';
import type { Ordering } from './order.ts';
import { readPage } from './page.ts';
import { plan } from './plan.ts';
import { type Printer, union } from './printer.ts';
import { anyQuery, LABEL } from './query.ts';
import { referredTo, referrers } from './routes.ts';

/** One call, and what its caller may see. */
interface Walk {
  context: SearchContext;
  asked: Everything;
  guard: Guard | undefined;
  visible: Visible | undefined;
}

const LISTED = `${LABEL}, octet_length(r.json) as size`;

/** No limit in effect: a compartment is read whole. */
const ALL = 2 ** 31 - 1;

const PATIENT_FIRST: Ordering = {
  descending: false,
  holds: 'integer',
  print: () => "case when r.type = 'Patient' then 0 else 1 end",
};

/** A reference does not bring these in. A Binary has a rule of its own, and the others may be about anyone. */
const NOT_FOLLOWED: ReadonlySet<string> = new Set(['AuditEvent', 'Binary', 'Bundle', 'Group', 'Patient']);

/** Selects the keys of the `[type, id]` pairs in a JSON array. */
const BY_NAMES: Record<Engine, string> = {
  sqlite: 'select n.key from json_each(?) j cross join resource n on n.type = j.value ->> 0 and n.id = j.value ->> 1',
  postgres: `select n.key from json_array_elements(cast(? as json)) j cross join lateral
    (select key from resource where type = j ->> 0 and id = j ->> 1 offset 0) n`,
};

/** A resource with no date of care is never left out by `start` and `end`. */
function inPeriod(type: string, { period }: Everything): Filter {
  const date = mainDateOf(type);
  if (!period || !date || memberParameters(type).length === 0) return ALWAYS;
  const overlaps = valueFilter([date], { kind: 'date', values: [{ prefix: 'ap', ...period }] });
  return anyOf([overlaps, not(anyOf(selectAll(date.sources)))]);
}

/** A hidden patient looks like one that never was. */
async function checkPatient(context: SearchContext, id: string, visible: Visible | undefined): Promise<void> {
  const types = ['Patient'];
  const filter = allOf([testFilter(idCriterion([id]), types), visibleFilter(types, visible)]);
  const query = anyQuery(context.reader.engine, await plan(context, { types, filter }), LABEL, 1);
  if ((await select(context, query, true)).length > 0) return;
  const deleted = (visible?.('Patient') ?? 'all') === 'all' && (await readLatest(context.reader, 'Patient', id));
  throw deleted ? gone('Patient', id) : notFound('Patient', id);
}

/** What the caller may see and has asked for, of these types. */
const wantedOf = (types: readonly string[], { asked, visible }: Walk): Filter =>
  allOf([byType(types, (type) => inPeriod(type, asked)), visibleFilter(types, visible)]);

const searchable = (types: readonly string[], { visible }: Walk): string[] =>
  types.filter((type) => visible?.(type).length !== 0);

async function list(context: SearchContext, types: readonly string[], filter: Filter, print: Driver['print']) {
  if (types.length === 0) return [];
  await whenIndexed(context, () => [filter]);
  const found = { types, filter, order: [], quick: false, driver: { rank: RANK.chain, exact: true, print } };
  return select<Listed>(context, anyQuery(context.reader.engine, found, LISTED, ALL), false);
}

const listDriver = (rows: readonly Listed[]): Driver => keysDriver(rows.map(({ key }) => key));

function byNames(printer: Printer, engine: Engine, names: readonly string[]): string {
  printer.bind(JSON.stringify(names.map((name) => name.split('/'))));
  return BY_NAMES[engine];
}

async function readMembers(walk: Walk): Promise<Listed[]> {
  const { context, asked } = walk;
  const types = searchable(memberTypes(), walk).filter((type) => type !== 'AuditEvent');
  const isPatient = allOf([{ op: 'type', types: ['Patient'] }, testFilter(idCriterion([asked.patient]), ['Patient'])]);
  const isMember = anyOf([isPatient, patientFilter(types, memberParameters, [asked.patient])]);
  const { driver } = await plan(context, { types, filter: isMember });
  return list(
    context,
    types,
    allOf([driver?.exact ? ALWAYS : isMember, wantedOf(types, walk)]),
    (driver as Driver).print,
  );
}

/** The Provenance of the members. Of a hidden one it would tell whose that is. */
function readProvenance(walk: Walk, members: readonly Listed[]): Promise<Listed[]> {
  const types = searchable(['Provenance'], walk);
  const target = referencesOf('Provenance').filter(({ code }) => code === 'target');
  return list(walk.context, types, wantedOf(types, walk), (printer) =>
    withKeys(printer, listDriver(members).print(printer), (keys) =>
      hopsOf(target, typesOf(members)).flatMap((hop) => referrers(printer, hop, keys)),
    ),
  );
}

const isCanonical = ({ sources }: Parameter): boolean =>
  sources.some(({ field }) => field.paths.some(({ type }) => type === 'canonical' || type === 'uri'));

/** What these resources refer to by id or by canonical URL, unless that is in somebody's record. */
async function readReferred(walk: Walk, from: readonly Listed[], mentions: readonly Mentions[]): Promise<Listed[]> {
  const { context } = walk;
  const known = new Set(from.map(({ type, id }) => `${type}/${id}`));
  const names = [...new Set(mentions.flatMap(({ named }) => named))].filter((name) => !known.has(name));
  const canonicals = typesOf(from).flatMap(referencesOf).filter(isCanonical);
  const reached = new Set([
    ...names.map((name) => name.split('/')[0]),
    ...canonicals.flatMap(({ targets }) => targets),
  ]);
  const types = searchable(
    RESOURCE_TYPES.filter((type) => reached.has(type) && !NOT_FOLLOWED.has(type)),
    walk,
  );
  const hops = hopsOf(canonicals, types);
  const sourceTypes = typesOf(from).filter((type) => referencesOf(type).some(isCanonical));
  const sources = from.filter(({ type }) => sourceTypes.includes(type));
  const byUrl = (printer: Printer) =>
    withKeys(printer, listDriver(sources).print(printer), (keys) =>
      hops.flatMap((hop) => referredTo(printer, hop, keys)),
    );
  const filter = allOf([not(patientFilter(types, subjectParameter)), wantedOf(types, walk)]);
  return list(context, types, filter, (printer) =>
    union([byNames(printer, context.reader.engine, names), ...(hops.length > 0 ? [byUrl(printer)] : [])]),
  );
}

async function readAttached({ context, asked, guard, visible }: Walk, links: readonly Attached[]): Promise<Listed[]> {
  const { reader, baseUrl } = context;
  const rights = guard ? (guard.binaries?.() ?? []) : [{ criteria: [] }];
  if (links.length === 0 || rights.length === 0 || asked.types?.includes('Binary') === false) return [];
  const byId = new Map(groupBy(links, ({ id }) => id).map((group) => [group[0].id, group]));
  const names = [...byId.keys()].map((id) => `Binary/${id}`);
  const rows = await list(context, ['Binary'], ALWAYS, (printer) => byNames(printer, reader.engine, names));
  const holds = (id: string) => id === asked.patient;
  const delivery = { holds, rights, visible: visible ?? (() => 'all' as const), read: currentIn(reader), baseUrl };
  const delivered = new Set<string | undefined>();
  for (const label of await readLabels(context, rows)) {
    if (await isDelivered(label, byId.get(String(label.id)) ?? [], delivery)) delivered.add(label.id);
  }
  return rows.filter(({ id }) => delivered.has(id));
}

/** All that the call lists, each at least once. */
async function readRecord(walk: Walk): Promise<Listed[]> {
  const { context } = walk;
  const members = await readMembers(walk);
  if (members.length === 0) return [];
  const own = members.concat(await readProvenance(walk, members));
  const mentions = await readMentions(context, own);
  const referred = await readReferred(walk, own, mentions);
  const roles = referred.filter(({ type }) => type === ROLE_TYPE);
  const further = await readReferred(walk, roles, await readMentions(context, roles));
  return own.concat(
    referred,
    further,
    await readAttached(
      walk,
      mentions.flatMap(({ attached }) => attached),
    ),
  );
}

/** One page of `Patient/$everything`. */
export async function runEverything(
  context: SearchContext,
  request: OperationRequest,
  guard?: Guard,
): Promise<SearchResponse> {
  const asked = parseEverything(request, context);
  const visible = guard && ((type: string) => guard.visible(type));
  await checkPatient(context, asked.patient, visible);
  const all = await readRecord({ context, asked, guard, visible });
  const wanted = all.filter(({ type }) => asked.types?.includes(type) ?? true);
  const types = typesOf(wanted);
  if (types.length === 0) return warnOfIgnored({ kind: 'searchset', matches: [], includes: [], total: 0 }, asked);

  const stillVisible = visible && ((type: string) => (type === 'Binary' ? 'all' : visible(type)));
  const filter = allOf([updatedSince(asked.since), visibleFilter(types, stillVisible)]);
  const among = [...new Set(wanted.map(({ key }) => key))];
  const found = { ...(await plan(context, { types, filter, among })), order: [PATIENT_FIRST] };
  const { rows, total, next } = await readPage(context, found, { ...asked, total: 'accurate' });
  const matches = rows.map((row) => versionOf(trimmed(row, asked.subset)));
  return warnOfIgnored({ kind: 'searchset', matches, includes: [], total, next }, asked);
}
