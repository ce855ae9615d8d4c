import type { FastifyInstance, RouteOptions } from 'fastify';
import type { Audit } from '../audit/index.ts';
import type { Auth, Grant } from '../auth/index.ts';
import type { Clock, Logger } from '../config/runtime.ts';
import type { Values } from '../config/schema.ts';
import type { Settings } from '../config/settings.ts';
import type { Database } from '../db/database.ts';
import type { Signals } from '../db/signals.ts';
import type { EntryRequest } from '../fhir/request.ts';
import type { FhirResponse } from '../fhir/response.ts';
import type { UpstreamCheck } from '../upstream/index.ts';
import type { FlowLog } from './gallery/flow-log.ts';
import type { AppNotes } from './gallery/notes.ts';
import type { Router } from './router.ts';
import type { Content } from './ui/html.ts';
import type { Visit } from './visit.ts';

/** Pages that another part adds to the console. */
export interface ConsoleSection {
  routes(router: Router, context: Context): void;
  /** Panels for a patient's page. The user has just read that Patient. Frames of any web address are allowed there. */
  patientWidgets?(visit: Visit, patientId: string): Promise<Content>;
}

export interface ConsoleOptions {
  auth: Auth;
  settings: Settings;
  audit: Pick<Audit, 'record'>;
  db: Database;
  signals: Pick<Signals, 'poll'>;
  clock: Clock;
  logger: Logger;
  demo: boolean;
  /** Sends a request through `access`, as the FHIR API does. A refusal is thrown as a FhirError. */
  fhir(request: EntryRequest, grant: Grant): Promise<FhirResponse>;
  /** Throws a SettingsError for values that have the right form and still cannot work. */
  checkSettings(values: Values): Promise<void>;
  /** Tries the upstream with these values, or with those in force. It never throws. */
  checkUpstream(values?: Values): Promise<UpstreamCheck>;
  /** The server's routes, from `collectRoutes`. */
  routes: readonly RouteOptions[];
  sections?: readonly ConsoleSection[];
}

/** What the pages work with. */
export interface Context extends ConsoleOptions {
  flowLog: FlowLog;
  notes: AppNotes;
  /** The server itself, whose endpoints the test tools call. */
  server: Pick<FastifyInstance, 'inject'>;
}
