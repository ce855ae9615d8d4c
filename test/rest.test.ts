import { afterAll, beforeAll, describe } from 'vitest';
import { restClient } from './rest/client.ts';
import { concurrency } from './rest/concurrency.ts';
import { conditional } from './rest/conditional.ts';
import { examples } from './rest/examples.ts';
import { history } from './rest/history.ts';
import { http } from './rest/http.ts';
import { links } from './rest/links.ts';
import { patchAndBinary } from './rest/patch-and-binary.ts';
import { transactions } from './rest/transactions.ts';
import { versions } from './rest/versions.ts';
import { ENGINES } from './support/database.ts';
import { testServer } from './support/server.ts';

describe.each(ENGINES)('REST on %s', (engine) => {
  const servers = [];
  let ahead = 0;
  /** `fhir` and `other` are clients of two servers on one database. `advance` moves their clock on. */
  const context = {
    advance(milliseconds) {
      ahead += milliseconds;
    },
  };

  beforeAll(async () => {
    const clock = () => Date.now() + ahead;
    servers.push(await testServer({ engine, clock }));
    servers.push(await testServer({ engine, clock, settings: servers[0].storage }));
    const clientOf = async ({ base, token }) => restClient(base, await token('system/*.cruds system/AuditEvent.cruds'));
    [context.fhir, context.other] = await Promise.all(servers.map(clientOf));
  });
  afterAll(() => Promise.all(servers.map((server) => server.close())));

  const suites = [versions, http, history, conditional, transactions, links, patchAndBinary, concurrency, examples];
  for (const suite of suites) suite(context);
});
