// Copies each handler from NAME.js into NAME.json, since JSON is no place to edit code. Run it after a change.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';

const here = (name) => new URL(name, import.meta.url);

for (const name of readdirSync(here('.')).filter((file) => file.endsWith('.json'))) {
  const text = readFileSync(here(name), 'utf8');
  const app = JSON.parse(text);
  const [{ handler }] = app.operations ?? app.subscriptions;
  const code = readFileSync(here(name.replace(/json$/, 'js')), 'utf8');
  // Only the code is replaced, so the file keeps its layout.
  writeFileSync(
    here(name),
    text.replace(JSON.stringify(handler.code), () => JSON.stringify(code)),
  );
}
