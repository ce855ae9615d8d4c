import type { JsonObject, Resource } from '../fhir/resource.ts';
import { SAFE_ID } from '../fhir/resource.ts';
import { capitalized } from '../text/capitalized.ts';

const DICOM = 'http://dicom.nema.org/resources/ontology/DCM';
const HL7 = 'http://terminology.hl7.org/CodeSystem';
const AUTHENTICATION = { system: DICOM, code: '110114', display: 'User Authentication' };
const SECURITY_ALERT = { system: DICOM, code: '110113', display: 'Security Alert' };
const DOMAIN_RESOURCE = { system: `${HL7}/object-role`, code: '4', display: 'Domain Resource' };

const TYPES = {
  /** Signing in and out. */
  session: AUTHENTICATION,
  /** Grants, tokens and revocations. */
  authorization: AUTHENTICATION,
  /** Changes to clients, users, keys and settings. */
  admin: SECURITY_ALERT,
  /** A FHIR request. */
  rest: { system: `${HL7}/audit-event-type`, code: 'rest', display: 'RESTful Operation' },
  /** Data leaves by a command or a download. */
  export: { system: DICOM, code: '110106', display: 'Export' },
  import: { system: DICOM, code: '110107', display: 'Import' },
  /** An App's operation or delivery. */
  app: { system: DICOM, code: '110100', display: 'Application Activity' },
};

const OUTCOMES = { success: '0', refused: '4', failed: '8' };

/** Something that an event is about: `Type/id` of a FHIR resource, or a thing of Brazier's own such as a client. */
type AuditEntity = string | { kind: string; id: string };

/** What happened. It must hold no tokens or secrets. */
export interface AuditRecord {
  type: keyof typeof TYPES;
  /** A short code, such as `login` or `client-add`. For `rest`, a RESTful interaction such as `search-type`. */
  subtype: string;
  /** Create, read, update, delete or execute, which is the default. */
  action?: 'C' | 'R' | 'U' | 'D' | 'E';
  /** `success` by default. */
  outcome?: keyof typeof OUTCOMES;
  /** The reason for a refusal, or another detail, in plain words. */
  description?: string;
  /** The user's name. */
  user?: string;
  /** The user's own resource, as `Type/id`. */
  fhirUser?: string;
  clientId?: string;
  /** The id of the App that ran. */
  app?: string;
  /** The caller's IP address. */
  address?: string;
  /** The id of the patient concerned. */
  patient?: string;
  entities?: readonly AuditEntity[];
  /** Set when anyone at all could cause it. Only so many of each subtype are then kept in a minute. */
  anonymous?: boolean;
  /** Set when one event stands for a minute of the same user, client, patient and action. */
  repeatable?: boolean;
}

const REFERENCE = new RegExp(`^[A-Z][A-Za-z]+/${SAFE_ID}(/_history/[A-Za-z0-9.-]{1,64})?$`);

/** A FHIR string holds no control characters and is never blank. */
const text = (value: string): string =>
  value
    .slice(0, 1000)
    .replace(/[\p{Cc}\p{Cs}\s]+/gu, ' ')
    .trim() || '-';

// Users, clients and Apps are no R4 resource types, so they are named by identifier.
const identified = (kind: string, id: string): JsonObject => ({
  identifier: { system: `urn:brazier:${kind}`, value: text(id) },
  display: `${capitalized(kind)}/${text(id)}`,
});

function agents({ user, fhirUser, clientId, app, address }: AuditRecord): JsonObject[] {
  const agent = (kind: string, id: string | undefined, reference?: string): JsonObject[] =>
    id ? [{ who: { ...(reference && { reference }), ...identified(kind, id) }, altId: text(id), name: text(id) }] : [];
  const [first = { who: { display: address ? 'Unknown caller' : 'Operator' } }, ...others] = [
    ...agent('user', user, fhirUser),
    ...agent('client', clientId),
    ...agent('app', app),
  ];
  return [
    { requestor: true, ...first, ...(address && { network: { address: text(address), type: '2' } }) },
    ...others.map((other) => ({ requestor: false, ...other })),
  ];
}

function what(entity: AuditEntity): JsonObject {
  if (typeof entity !== 'string') return identified(entity.kind, entity.id);
  if (entity.startsWith('App/')) return identified('app', entity.slice('App/'.length));
  return REFERENCE.test(entity) ? { reference: entity } : { display: text(entity) };
}

function entityOf(entity: AuditEntity): JsonObject {
  const named = what(entity);
  return named.reference ? { what: named, role: DOMAIN_RESOURCE } : { what: named };
}

/** The record as an R4 AuditEvent. */
export function auditEvent(record: AuditRecord, id: string, time: number): Resource {
  const entities = [...new Set([...(record.entities ?? []), ...(record.patient ? [`Patient/${record.patient}`] : [])])];
  const system = record.type === 'rest' ? 'http://hl7.org/fhir/restful-interaction' : 'urn:brazier:audit';
  return {
    resourceType: 'AuditEvent',
    id,
    type: TYPES[record.type],
    subtype: [{ system, code: text(record.subtype) }],
    action: record.action ?? 'E',
    recorded: new Date(time).toISOString(),
    outcome: OUTCOMES[record.outcome ?? 'success'],
    ...(record.description && { outcomeDesc: text(record.description) }),
    agent: agents(record),
    source: { observer: { display: 'Brazier' } },
    ...(entities.length > 0 && { entity: entities.map(entityOf) }),
  };
}
