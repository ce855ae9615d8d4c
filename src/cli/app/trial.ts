/** What `brazier app run` runs: one file, or one handler of an App's folder as the server would call it. */
import { randomUUID } from 'node:crypto';
import { statSync } from 'node:fs';
import { basename, dirname, join, posix } from 'node:path';
import { MANIFEST, readManifest, readText, type Script, scriptsOf } from '../../apps/project/manifest.ts';
import type { App } from '../../apps/resource/schema.ts';
import { scopesOf } from '../../apps/resource/scopes.ts';
import type { JsonObject, Resource } from '../../fhir/resource.ts';

/** The grant of a handler that runs with its caller's. */
const CALLER_SCOPE = 'system/*.cruds';

export interface Trial {
  /** The App's id, if the handler is part of one. */
  app?: string;
  /** For messages: the handler's file, and the folder that its bundle's files are relative to. */
  file: string;
  folder: string;
  code: string;
  library?: string;
  permissions: string[];
  secrets: Record<string, string>;
  scope: string;
  timeoutMs?: number;
  contextFor(resource: JsonObject): JsonObject;
}

const bundle = async (folder: string, file: string, offered: string[]): Promise<string> =>
  (await import('../../apps/project/bundle.ts')).bundle(folder, file, offered);

/** JavaScript that imports only the sandbox's modules runs as it is, and so may be a function expression. */
async function fileTrial(file: string, offered: string[]): Promise<Trial> {
  const [folder, text] = [dirname(file), readText(file)];
  const needsBundle =
    /\.[cm]?ts$/.test(file) || /^\s*(?:import|export)\b(?:[^'"();]*?\bfrom)?\s*['"](?!brazier:)/m.test(text);
  const code = needsBundle ? await bundle(folder, basename(file), offered) : text;
  return { file, folder, code, permissions: [], secrets: {}, scope: CALLER_SCOPE, contextFor: () => ({}) };
}

const normal = (path: unknown): unknown =>
  typeof path === 'string' ? posix.normalize(path.replaceAll('\\', '/')) : path;

function choose(app: Resource, wanted: string | undefined): Script {
  const scripts = scriptsOf(app);
  const namesOf = ({ owner, handler, path }: Script) => [owner.name, normal(handler.file), path].filter(Boolean);
  const [script, another] = scripts.filter((each) => wanted === undefined || namesOf(each).includes(normal(wanted)));
  if (script && (wanted !== undefined || !another)) return script;
  if (scripts.length === 0) throw new Error(`${MANIFEST} has no JavaScript handler.`);
  throw new Error(`Choose a handler with --handler: ${scripts.map((each) => namesOf(each)[0]).join(', ')}`);
}

function contextOf({ list, owner }: Script, scope: string, resource: JsonObject): JsonObject {
  const caller = { clientId: 'app-run', scope };
  const delivery = { id: randomUUID(), timestamp: new Date().toISOString(), attempt: 1 };
  const [event] = [owner.events].flat();
  return {
    operations: { operation: owner.name, resourceType: owner.resourceType, id: resource.id, parameters: {}, caller },
    subscriptions: { ...delivery, event },
    schedules: { ...delivery, event: 'schedule', schedule: owner.name },
    hooks: { event, caller },
    endpoints: { endpoint: owner.name },
  }[list];
}

async function folderTrial(folder: string, wanted: string | undefined, offered: string[]): Promise<Trial> {
  const manifest = readManifest(folder);
  const script = choose(manifest, wanted);
  const { list, owner, handler } = script;
  const app = manifest as unknown as App;
  const file = typeof handler.file === 'string' ? String(normal(handler.file)) : undefined;
  const scope = list === 'operations' && owner.runAs !== 'app' ? CALLER_SCOPE : scopesOf(app).join(' ');
  return {
    app: app.id,
    file: join(folder, file ?? MANIFEST),
    folder,
    code: file === undefined ? String(handler.code) : await bundle(folder, file, offered),
    library: app.library,
    permissions: [app.permissions ?? []].flat().filter((permission) => list !== 'hooks' || permission !== 'fhir:write'),
    secrets: app.secrets ?? {},
    scope,
    timeoutMs: typeof handler.timeout === 'number' ? handler.timeout * 1000 : undefined,
    contextFor: (resource) => ({ app: app.id, ...contextOf(script, scope, resource) }),
  };
}

/** `offered` names the modules of plugins. */
export function trialOf(path: string, handler: string | undefined, offered: string[]): Promise<Trial> {
  if (statSync(path, { throwIfNoEntry: false })?.isDirectory()) return folderTrial(path, handler, offered);
  if (handler !== undefined) throw new Error(`--handler chooses among those of an App's folder, and ${path} is none.`);
  return fileTrial(path, offered);
}
