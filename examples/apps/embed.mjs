// Copies each handler from NAME.js into NAME.json, since JSON is no place to edit code. Run it after a change.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';

const here = (name) => new URL(name, import.meta.url);

for (const name of readdirSync(here('.')).filter((file) => file.endsWith('.json'))) {
  const app = JSON.parse(readFileSync(here(name), 'utf8'));
  const [{ handler }] = app.operations ?? app.subscriptions;
  handler.code = readFileSync(here(name.replace(/json$/, 'js')), 'utf8');
  writeFileSync(here(name), `${JSON.stringify(app, null, 2)}\n`);
}
