// The whole product in the test's own process, on a real port and a real database.
import { silentLogger } from '../../src/config/runtime.ts';
import { layerOf } from '../../src/config/sources.ts';
import { demoDefaults } from '../../src/server/demo-defaults.ts';
import { openEnvironment } from '../../src/server/environment.ts';
import { startServer } from '../../src/server/server.ts';
import { testStorage } from './database.ts';
import { fhirClient } from './fhir.ts';
import { cheapKey } from './keys.ts';
import { freePort } from './ports.ts';

const showErrors = { ...silentLogger, error: (fields, message) => console.error(message, fields) };

/**
 * Options: `engine`, `demo`, `clock`, `logger`, `generateKey`, `prefix` (a path for the base URL), and `settings`,
 * which are set as if by flags. Pass another server's `storage` as `settings` to share its database.
 */
export async function testServer(options = {}) {
  const { engine = 'sqlite', demo = false, clock, logger = showErrors, generateKey = cheapKey, prefix = '' } = options;
  const given = options.settings ?? {};
  const port = given['server.port'] ?? (await freePort());
  const storage = given['storage.dir']
    ? { 'storage.dir': given['storage.dir'], 'storage.url': given['storage.url'] }
    : await testStorage(engine);
  const url = `http://127.0.0.1:${port}${prefix}`;
  const flags = { 'server.port': port, 'server.base_url': url, 'server.drain_seconds': 1, ...storage, ...given };
  const layers = {
    defaults: demo ? [demoDefaults] : [],
    outside: [layerOf({ kind: 'flag', name: 'the test' }, flags)],
  };
  const environment = await openEnvironment({ layers, demo, clock, logger });
  const server = await startServer(environment, { generateKey }).catch(async (error) => {
    await environment.close();
    throw error;
  });

  const token = (scope = 'system/*.cruds', patient = undefined) => server.parts.auth.tokens.issue({ scope, patient });
  async function close() {
    await server.close();
    await environment.close();
  }
  return {
    ...environment,
    ...server.parts,
    /** The base URL, and the FHIR base below it. */
    url,
    base: `${url}/fhir`,
    storage,
    welcome: server.welcome,
    token,
    /** A FHIR client with these scopes; see fhir.ts. */
    client: async (scope, patient) => fhirClient(`${url}/fhir`, await token(scope, patient)),
    close,
    /** Stops, and gives a new server on the same port and database. */
    async restart(changes = {}) {
      await close();
      const settings = { ...given, ...storage, 'server.port': port, ...changes.settings };
      return testServer({ ...options, ...changes, settings });
    },
  };
}
