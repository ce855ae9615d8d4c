import type { Values } from '../config/schema.ts';
import { FhirError } from '../fhir/outcome.ts';
import { isObject } from '../fhir/resource.ts';
import { addressOf } from './address.ts';
import { answerOf, textOf } from './answer.ts';
import { fetchStatement, statementIn } from './capabilities.ts';
import type { Connection } from './connection.ts';
import { credentialsRefused, loopsBack, notFhir } from './errors.ts';
import { KEY_WANTED, keySetting, privateKeyOf } from './private-key.ts';

/** What a connection test found. `message` is for an administrator. */
export interface UpstreamCheck {
  ok: boolean;
  message: string;
  fhirVersion?: string;
  software?: string;
}

/** What is wrong with the `upstream.*` settings, by key, as far as can be told without a request. */
export async function upstreamFaults(values: Values): Promise<Record<string, string>> {
  const url = values['upstream.url'];
  const faults: Record<string, string> = {};
  if (url === undefined) return faults;
  const { bases, publicBases } = addressOf(url, values);
  if (bases.some((base) => publicBases.includes(base))) {
    faults['upstream.url'] = "it is this server's own FHIR base; name another server, or none for the built-in store";
  }
  if (values['upstream.auth.type'] === 'smart' && !(await privateKeyOf(values))) {
    faults[keySetting(values)] = `it ${KEY_WANTED}`;
  }
  return faults;
}

/** Reads the capabilities, and asks for a Patient that should not exist, which tries the credentials and the prefix. */
export async function checkConnection(connection: Connection): Promise<UpstreamCheck> {
  try {
    const path = connection.values['upstream.capability_path'];
    const statement = statementIn(await fetchStatement(connection, path, {}));
    const fhirVersion = textOf(statement?.fhirVersion);
    const software = isObject(statement?.software) ? textOf(statement.software.name) : undefined;
    if (fhirVersion && !fhirVersion.startsWith('4.0')) {
      const message = `The upstream speaks FHIR ${fhirVersion}, and Brazier needs R4 (4.0)`;
      return { ok: false, message, fhirVersion, software };
    }
    await probe(connection);
    const found = statement
      ? `Connected to ${software ?? 'a FHIR server'}`
      : 'Connected. There is no CapabilityStatement at upstream.capability_path, so the R4 defaults are assumed';
    return { ok: true, message: found, fhirVersion, software };
  } catch (error) {
    return { ok: false, message: error instanceof FhirError ? error.message : 'The connection test failed' };
  }
}

async function probe(connection: Connection): Promise<void> {
  const path = `${connection.address.basePath}/Patient?_id=brazier-connection-test`;
  const { status, resource } = answerOf(connection, await connection.send({ method: 'GET', path }, {}));
  if (status === 508) throw loopsBack();
  if (status === 401 || status === 403) {
    // With forwarded tokens the gateway has none of its own, so a refusal is the right answer.
    if (connection.values['upstream.auth.type'] === 'forward') return;
    throw credentialsRefused();
  }
  const refusesTheSearch = status === 400 && resource?.resourceType === 'OperationOutcome';
  if (!refusesTheSearch && resource?.resourceType !== 'Bundle') throw notFhir();
}
