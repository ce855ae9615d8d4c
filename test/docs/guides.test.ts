// The guides in docs/guides/, followed as a reader would. The clinic's has a file of its own.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import Sqlite from 'better-sqlite3';
import { expect, onTestFinished, test } from 'vitest';
import { openBrowser, press, signIn } from '../support/browser.ts';
import { scratchFolder } from '../support/database.ts';
import { followGuide } from '../support/guide.ts';
import { chromiumPath } from '../support/needs.ts';
import { freePort } from '../support/ports.ts';
import { testServer } from '../support/server.ts';

const chromium = chromiumPath();
const SLOW = { timeout: 120_000 };

const read = async (url, token) => (await fetch(url, { headers: { authorization: `Bearer ${token.trim()}` } })).json();

test.skipIf(!chromium)('the first app lists conditions after a standalone and an EHR launch', SLOW, async () => {
  const port = String(await freePort());
  const replace = { ':3000': `:${port}`, '(3000': `(${port}` };
  const [{ url, sh }, browser] = await Promise.all([
    followGuide('docs/guides/first-smart-app.md', { replace }),
    openBrowser(chromium),
  ]);
  onTestFinished(() => browser.close());
  const token = await sh('brazier token --scope "system/*.rs"');
  const page = await browser.newPage({ allow: /status of 404/ });

  async function chooseAndExpectConditions(tab) {
    const button = tab.locator('button[value^="demo-"]').first();
    const id = await button.getAttribute('value');
    await button.click();
    await press(tab, 'Allow');
    await expectConditions(tab, id);
  }
  async function expectConditions(tab, id) {
    await tab.getByRole('heading', { name: 'Conditions of' }).waitFor();
    const { entry } = await read(`${url}/fhir/Condition?patient=${id}`, token);
    expect(await tab.getByRole('listitem').allTextContents()).toEqual(entry.map(({ resource }) => resource.code.text));
  }

  await expect.poll(async () => (await fetch(`http://127.0.0.1:${port}/launch.html`)).status).toBe(200);
  await page.goto(`http://localhost:${port}/launch.html`);
  await signIn(page);
  await chooseAndExpectConditions(page);

  const launch = await fetch(`${url}/oauth2/launch`, {
    method: 'POST',
    headers: { authorization: `Bearer ${token.trim()}`, 'content-type': 'application/json' },
    body: JSON.stringify({ client_id: 'problem-list', patient: 'demo-7' }),
  });
  await page.goto((await launch.json()).launch_url);
  await page.getByRole('heading', { name: 'Problem list asks for access' }).waitFor();
  await press(page, 'Allow');
  await expectConditions(page, 'demo-7');
});

test('the backend service exports every condition, and can read nothing else', SLOW, async () => {
  const { url, sh } = await followGuide('docs/guides/backend-service.md');
  const { total } = await read(`${url}/fhir/Condition?_summary=count`, await sh('brazier token --scope "system/*.s"'));
  expect(Number(await sh('cat Condition-*.ndjson | wc -l'))).toBe(total);
  const other = "import('./fhir.mjs').then(({ BASE, get }) => get(BASE + '/Observation')).catch(console.log)";
  expect(await sh(`node -e "${other}"`)).toContain('Error: 403');
});

test('the gateway confines a token to one patient of an existing server', SLOW, async () => {
  const upstream = await testServer({ demo: true });
  onTestFinished(() => upstream.close());
  const replace = {
    'https://fhir.internal.example/r4': upstream.base,
    UPSTREAM_TOKEN: await upstream.token(),
    'PATIENT=123 OTHER=456': 'PATIENT=demo-1 OTHER=demo-2',
  };
  const { url, sh } = await followGuide('docs/guides/existing-server.md', { replace });
  const nurse = await sh('brazier token --scope "user/*.rs" --user nurse');
  expect(await read(`${url}/fhir/Patient/demo-2`, nurse)).toMatchObject({ resourceType: 'Patient', id: 'demo-2' });
});

test('an FSH profile is enforced, and its project compiles without a warning', SLOW, async () => {
  const { sh } = await followGuide('docs/guides/enforce-a-profile.md');
  expect(await sh('brazier guide add clinic-ig')).not.toContain('warning');
  expect(await sh('brazier export out; cat out/Patient.ndjson')).toContain('"birthDate":"1980-04-12"');
});

test('a handler can import the plugin that its page shows', SLOW, async () => {
  const { folder, sh } = await followGuide('docs/extensions.md');
  expect(await sh('brazier app types')).toContain('function bmi(kg: number, metres: number): number');

  // A module may also have a name that a package could have.
  await sh("sed -i.old 's/clinic:body/body/' body.mjs handler.js");
  const operations = [{ name: 'bmi', type: 'read', handler: { type: 'javascript', file: 'handler.js' } }];
  writeFileSync(join(folder, 'app.json'), JSON.stringify({ resourceType: 'App', id: 'b', name: 'B', operations }));
  expect(await sh('brazier app run .')).toContain('"bmi": 25');
  expect(await sh('brazier token --scope "system/*.r" && brazier app deploy .')).toContain('Deployed App/b');
});

test(
  'an upgrade from storage format 7 keeps the data, and a backup that the earlier release can open',
  SLOW,
  async () => {
    const data = scratchFolder();
    writeFileSync(join(data, 'brazier.db'), gunzipSync(readFileSync('test/fixtures/storage/7/brazier.db.gz')));
    const copy = String(await freePort());
    const replace = { '/opt/brazier-new/node_modules/.bin/brazier': 'brazier', 5002: copy };
    const env = { BRAZIER__STORAGE__DIR: data, BRAZIER__SERVER__BASE_URL: 'https://fhir.example.org' };
    const { folder, url, sh } = await followGuide('docs/guides/upgrading.md', { replace, env });
    const discovery = await (await fetch(`http://localhost:${copy}/fhir/.well-known/smart-configuration`)).json();
    expect(discovery.token_endpoint).toBe(`http://localhost:${copy}/oauth2/token`);
    const found = await read(`${url}/fhir/Patient?family=Größe`, await sh('brazier token --scope "system/*.rs"'));
    expect(found.entry.map(({ resource }) => resource.id)).toEqual(['kept']);
    const backup = new Sqlite(join(folder, 'before-upgrade.db'), { readonly: true });
    onTestFinished(() => void backup.close());
    expect(backup.prepare('select max(version) from migration').pluck().get()).toBe(7);
  },
);

test('troubleshooting finds a message, and quotes only messages that the source has', SLOW, async () => {
  const guide = 'docs/guides/troubleshooting.md';
  await followGuide(guide);
  const sources = readdirSync('src', { recursive: true, encoding: 'utf8' })
    .filter((name) => /(?<!\.test)\.ts$/.test(name))
    .map((name) => readFileSync(join('src', name), 'utf8'));
  const isInSource = (message) => sources.some((text) => message.split('…').every((part) => text.includes(part)));
  const messages = [...readFileSync(guide, 'utf8').matchAll(/^(?:\| \d+ )?\| `([^`]+)` \|/gm)].map(([, text]) => text);
  expect(messages.length).toBeGreaterThan(40);
  expect(messages.filter((message) => !isInSource(message))).toEqual([]);
});
