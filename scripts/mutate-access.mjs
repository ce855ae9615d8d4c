// Takes each check out of src/access in turn, in memory, and confirms that a test then fails. Run it by hand after
// a build: node scripts/mutate-access.mjs [part of a mutant's name]...
import { readdirSync, readFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { build } from 'esbuild';
import { createVitest } from 'vitest/node';

const FOLDER = 'src/access';

/** In every file: each refusal is not thrown, and each rule is not called. */
const EVERYWHERE = [
  [/\bthrow (?!error;|new Error)/g, 'void '],
  [
    /(?<=^\s*|\) |await )(?:check|refuse|require|assert|admit)[A-Z]\w*(?=\(.*\);$)(?<!(?:return|=) (?:await )?\w+)/gm,
    'Array',
  ],
];

/** The checks that decide without throwing: by file, the text of each and what takes its place. */
const DECISIONS = {
  '../fhir/attachments.ts': [
    ['unescaped(url).replace', 'url.replace'],
    ['Binary[/?;]', 'Binary[/]'],
  ],
  '../fhir/provenance.ts': [
    [' || namesPatient(provenance, baseUrl)', ''],
    ['known.length > 0 && ', ''],
    ['known.every(', 'known.some('],
  ],
  '../fhir/record.ts': [
    ["type === 'Patient' ? !isOwn(value)", "type === 'Patient' ? false"],
    ["type === '' && value.includes('Patient')", 'false'],
    [', ...objectsIn(resource.contained).filter(isResource)', ''],
  ],
  '../fhir/search/links.ts': [[" || id.includes('/')", '']],
  'binary.ts': [
    ['matches(binary, criteria)', 'true'],
    ['binary.securityContext !== undefined', 'false'],
    ['isInRecord(resource, extents, policy.baseUrl) && ', ''],
    [" && policy.allows('r', resource)", ''],
    ['isInRecord(pointer, extents, policy.baseUrl) && ', ''],
    [" && policy.allows('r', pointer)", ''],
    [' && attachmentUrls(pointer).some(isThisBinary)', ''],
    ['criteria.length === 0', 'true'],
    ['return isAllowed ? response : undefined', 'return response'],
    ['[undefined, target.version]', '[undefined]'],
    ['[undefined, target.version]', '[target.version]'],
    ['isInRecord(owner, extents, policy.baseUrl)', 'true'],
  ],
  // biome-ignore lint/suspicious/noTemplateCurlyInString: it is the text of a template
  'context.ts': [[' ${what}`', '`']],
  'history.ts': [
    ['!ADMIN_TYPES.has(entry.type)', 'true'],
    ['entry.type === type && (id === undefined || entry.id === id)', 'true'],
    ['entries, total: undefined', 'entries'],
    ['? readable.has(entry) :', '? true :'],
    ['deletions?.has(entry.versionId)', 'true'],
    ['isWhole ? entries.length : undefined', 'page.total'],
    ['cursors.seal(page.next, binding)', 'page.next'],
  ],
  'index.ts': [
    ['        guard,\n', ''],
    [' && areSame(known.policy.panels, panels)', ''],
    ['writesPatient(request) ? response', 'false ? response'],
  ],
  'lookup/conditions.ts': [
    ['hasLinks && !search.lists?.(contentOf(match))', 'false'],
    ['isVisible(context.policy, match) && ', ''],
    [' && matches(contentOf(match), testableOf(condition))', ''],
  ],
  'lookup/stored.ts': [
    ["return 'withheld'", "return 'missing'"],
    ['isPastDeletion && ', ''],
    ['entry.type === type && entry.id === id', 'true'],
  ],
  'lookup/write-target.ts': [[' && request.ifMatch === undefined) return stored', ') return stored']],
  'operations.ts': [
    [
      'context.appliesGuard ? backend.handle(request, call) : relayedExport',
      'true ? backend.handle(request, call) : relayedExport',
    ],
    ['(policy.searchesEverything && ', '('],
    [' || !context.policy.allows(permission, resource)', ''],
  ],
  'terminology.ts': [["policy.allows('r', stored) || policy.allows('s', stored)", 'true']],
  'panels.ts': [
    ['matches(contentOf(match), search.criteria)', 'true'],
    ['since.changes < asked.changes || ', ''],
    ['(backend.listing ? STORE_MS : UPSTREAM_MS)', 'Infinity'],
    ['before?.panel.digest === found.digest', 'before'],
    ['stamp === before?.stamp', 'before'],
  ],
  'pointers.ts': [
    ["'path', ", ''],
    [", 'valueUrl'", ''],
    [", 'valueUri'", ''],
    ['publicLink?.(url) ?? url', 'url'],
    ['isDownload || ', ''],
    [' || namesBinary(url)', ''],
    ['[urlsIn, attachmentUrls]', '[urlsIn]'],
    ['[urlsIn, attachmentUrls]', '[attachmentUrls]'],
    ["if (request.kind === 'patch') return foresee(context, request);", "if (request.kind === 'patch') return {};"],
  ],
  'policy/admit-write.ts': [
    ['condition && hasLimitedLinks(policy, condition)', 'false'],
    ['context.definitions?.isEnforcing', 'false'],
    [' || reading?.unlimited === false', ''],
    ["request.kind !== 'patch' && ", ''],
    ["(!condition || policy.reach(type, 's').unlimited)", 'true'],
    ["op === 'test' || ", ''],
    [" || op === 'copy'", ''],
    [" || op === 'move'", ''],
    ['!PLAIN_PATH.test(String(contentOf(path)))', 'false'],
  ],
  'policy/guard.ts': [
    ['checkWrite(policy, write)', '{}'],
    ["policy.reach(type, 'r')", "policy.reach(type, 's')"],
    ['? user.admin :', '? true :'],
    ['clientId === COMMAND_CLIENT', 'true'],
    [' && scopes.every(({ filter }) => filter.length === 0)', ''],
  ],
  'policy/policy.ts': [
    ['.some(isWholeServer)', '.length > 0'],
    ["name === 'fhirUser' || name === 'profile'", 'true'],
    ['[principal, meaningOf(grant.scopes),', '[principal,'],
    ['[principal, meaningOf(grant.scopes),', '[meaningOf(grant.scopes),'],
  ],
  'policy/reach.ts': [
    ["type === 'Bundle' && !isReading", 'false'],
    [' && matches(resource, allowance.criteria.slice(1))', ''],
    [' && !panel ?', ' ?'],
    ["type === '*' && ", ''],
    [" && permissions.includes('s')", ''],
    [' && filter.length === 0', ''],
    ['user.admin && ', ''],
    [" && level !== 'patient'", ''],
    ['if (filter.length === 0) return [];', 'return [];'],
    ["if (type === 'App') return undefined;", "if (type === 'App') return [];"],
    ['instanceof FhirError) return undefined', 'instanceof FhirError) return []'],
    ['isReading ?', 'true ?'],
    ['[inRecord, ...criteria]', 'criteria'],
    ['return inRecord && {', 'return !inRecord ? { criteria } : {'],
    ['coversType(scope, type) &&', "(scope.type === '*' || scope.type === type) &&"],
    ['coversType(scope, type) &&', ''],
    [' && scope.permissions.includes(permission)', ''],
    ["context?.type === 'Patient' && takesIn(allowance, context.id)", 'true'],
  ],
  'policy/rights.ts': [
    ['patient === undefined ? undefined : { patient }', '({ patient })'],
    ['own === undefined || STAFF.test(own)', 'true'],
    ['length) } : undefined', 'length) } : {}'],
    ['panel?.ids.has(id) ?? true', 'true'],
    [' || NOBODY', ' || undefined'],
    ["limit.level === 'patient' && patient === undefined", 'false'],
    ['!panel.ids.has(patient)', 'false'],
    ['...right, panel, filter', '...right, filter'],
    ['[...right.filter, ...limit', '[...limit'],
    ['!isOwn(pair)', 'false'],
    ['roles === undefined', '!roles?.length'],
    ['role.scopes\n      .filter(counts)', 'role.scopes'],
  ],
  'policy/search-rules.ts': [
    ['!OPAQUE.test(name) && ', ''],
    [" && findParameter(type, code)?.type !== 'reference'", ''],
    ["policy.reach(type, 's').unlimited && isOwnValue(type)", 'isOwnValue(type)'],
    ['!appliesGuard && types.every(isFree)', 'types.every(isFree)'],
    ['{ ...search, types, ignored: [] }', '{ ...search, types }'],
    ["criterion.parameter === '_id'", 'false'],
    ["search.compartment?.type === 'Patient'", 'false'],
    ['appliesGuard || canFollow(policy, criterion, from)', 'true'],
    ["test.kind === 'chain' && from.includes('Bundle')", 'false'],
  ],
  'upstream/chains.ts': [
    [" && policy.allows('s', resource)", ''],
    ['links.every(({ holds }) => holds(resource)) && ', ''],
    ['linked.size > MOST_LINKED', 'false'],
  ],
  'upstream/export.ts': [
    ['plan.types.length === 0', 'false'],
    ['isLimited(policy, each) || ', ''],
    ['policy.searchesEverything ? outcomesIn', 'true ? outcomesIn'],
  ],
  'upstream/export-job.ts': [
    ['{policy.principal} export', ' export'],
    ['job.meaning === context.policy.meaning', 'true'],
  ],
  'upstream/export-lines.ts': [
    ["policy.allows('s', resource) ||", 'true ||'],
    [" && policy.reach(type, 's').unlimited", ''],
  ],
  'policy/write-rules.ts': [
    [' || spans(policy, allowance, resource)', ''],
    ['movesIntoSight(policy, previous, next) ?', 'false ?'],
    ['admits(allowance, resource, baseUrl, policy.owners) && ', ''],
    [' && isSoleSubject(allowance)', ''],
    ['maySee(policy, stored) ?', 'true ?'],
    ['other.panel === panel', 'true'],
    ['sides.length === 2 && ', ''],
    ['matches(side, panel.criteria)', 'true'],
  ],
  'read.ts': [
    [' && found.permitted', ''],
    ['if (await mayRead(context, contentOf(found.resource)))', 'if (true)'],
    ['versionId === undefined && ', ''],
    ['deleted && (await mayRead(context, deleted))', 'deleted'],
  ],
  'search.ts': [
    ['page = context.appliesGuard', 'page = true'],
    ['grouping = groupingOf(context, search)', "grouping = ''"],
  ],
  'transaction.ts': [
    ['  entry.fullUrl = undefined;', ''],
    [' && isFreeRead(context.policy, request)', ''],
    ["'search' && context.appliesGuard", "'search'"],
    ["if (kind === 'update') written", 'written'],
    ['if (!isAboutToExist) throw error;', ''],
    ['limited.length > 0 || !context', '!context'],
    [' || !context.policy.searchesEverything', ''],
    ["entry.fullUrl = target?.startsWith('urn:') ? target : undefined;", ''],
    ['resolved && checkPointers(context, resolved, written)', 'undefined'],
    ['disclose(context.policy, entry.resolved.response)', 'entry.resolved.response'],
    [': disclose(context.policy, reply)', ': reply'],
    ['renumber(conceal(context, writes, error), entries)', 'renumber(error, entries)'],
  ],
  'upstream/bundle-links.ts': [[' ?? targets.get(absoluteReference(link, fullUrl))', '']],
  'upstream/conditional-create.ts': [
    [' || !isMatch(context, condition, version)', ''],
    ['hasLimitedLinks(policy, condition)', 'false'],
  ],
  'upstream/everything.ts': [
    ['DEFINED.has(name)', 'true'],
    [' && isWanted(type)', ''],
    ["policy.allows('r', contentOf(version))", 'true'],
    [': isVisible(policy, version)', ': true'],
    ['seesWholeRecord(policy, id) ? visible', 'true ? visible'],
    ['reaches(right, id)', 'true'],
    ['reaches(allowance, id)', 'true'],
    ['...(isWhole && {', '...(true && {'],
  ],
  'upstream/includes.ts': [
    ['include.target !== undefined && include.target !== version.type', 'false'],
    ["include.source !== '*' && include.source !== version.type", 'false'],
    ['includes.filter(({ iterate }) => iterate)', 'includes'],
  ],
  'upstream/narrowing.ts': [
    ['if (unlimited) return [search];', 'return [search];'],
    ['if (joined) return [stepWith(joined)];', 'return [stepWith(joined ?? [])];'],
  ],
  'upstream/operations.ts': [
    ["method === 'GET' || READ_ONLY.has(name)", 'true'],
    ['? undefined : type', '? type : type'],
    [' || (isBundle && isInBundle)', ''],
    ['rights.some(isWholeServer)', 'rights.length > 0'],
  ],
  'upstream/pinned-write.ts': [
    ['version?.versionId ?? request.ifMatch', 'request.ifMatch'],
    ['isEmpty ? narrowedFor', 'true ? narrowedFor'],
    ['mustCreate: !version', 'mustCreate: false'],
    ['withoutStoredContent(error)', 'error'],
  ],
  'upstream/search.ts': [
    ['search.types.includes(match.type) && ', ''],
    [' && isVisible(policy, match)', ''],
    ['isVisible(policy, include)', 'true'],
    ['isTrusted ? visible', 'true ? visible'],
    ['isUnlimited && isWhole', 'isWhole'],
    ['isUnlimited && isWhole', 'isUnlimited'],
    ['policy.searchesEverything ? page.issues', 'true ? page.issues'],
    ['if (isVisible(policy, match) && isListed(search, match)) total++', 'total++'],
    ['result.matches.length > 0 || ++emptyPages === MOST_EMPTY_PAGES', 'true'],
  ],
  'write.ts': [
    ['pending?.interaction ?? ', ''],
    ['isReadable ? response', 'true ? response'],
    ['disclose(policy, resolved.response)', 'resolved.response'],
    ['return withoutStoredContent(error)', 'return error'],
    ['appliesGuard || policy.searchesEverything || ', 'true || '],
  ],
};

const RULES = 'test/access/rules.test.ts';

/** A mutant meets these in turn until one catches it: a test file, the tests in it, and the mutants that it suits. */
const STAGES = [
  ['test/upstream/export.test.ts', /second Brazier|whatever it likes/, /upstream\/export/],
  ['test/upstream/chains.test.ts', /under limits/, /chains|search-rules|conditions|conditional-create|admit-write/],
  ['test/guides/terminology.test.ts', /hides stored|sqlite.* administrator/, /terminology|guard/],
  ['test/guides/enforcement.test.ts', /an upstream.* (only reports|every kind)/, /admit-write/],
  ['test/access/roles.test.ts', /careless|the store /, /panel|rights|write-rules|^index|^search|reach/],
  [RULES, /store under.* pointers/, /pointers|attachments|binary/],
  ['test/upstream/leaks.test.ts', /download/, /pointers/],
  [RULES, /careless.* the record/, /provenance|targets|write-rules|reach/],
  [RULES, /careless.* writing/, /write|patch|condition|record/],
  [RULES, /careless.* searching/, /search|includes|everything|operations|cursors/],
  [RULES, /careless.* bundles/, /transaction|bundle/],
  [RULES, /careless.* reading/, /read|reach|policy\.|history|binary|stored|scope/],
  ['test/access/access.test.ts'],
  ['test/upstream/relaying.test.ts'],
  ['test/upstream/requests.test.ts'],
  ['test/upstream/replies.test.ts'],
  [RULES, /careless/],
  [RULES, /the store under/],
  ['test/access/property.test.ts', /small clinic/],
];

function mutantsOf(file) {
  const path = resolve(FOLDER, file);
  const source = readFileSync(path, 'utf8');
  const mutant = (at, from, to) => ({
    file,
    path,
    name: `${file}:${source.slice(0, at).split('\n').length} ${source.slice(at, source.indexOf('\n', at)).trim().slice(0, 70)}`,
    source: source.slice(0, at) + to + source.slice(at + from.length),
  });
  const listed = (DECISIONS[file] ?? []).map(([from, to]) => {
    if (!source.includes(from)) throw new Error(`${file} no longer has "${from}". Bring DECISIONS up to date`);
    return mutant(source.indexOf(from), from, to);
  });
  const found = EVERYWHERE.flatMap(([pattern, to]) =>
    [...source.matchAll(pattern)].map((m) => mutant(m.index, m[0], to)),
  );
  return [...found, ...listed];
}

const wanted = process.argv.slice(2);
const mutants = [...new Set([...readdirSync(FOLDER, { recursive: true }), ...Object.keys(DECISIONS)])]
  .filter((file) => file.endsWith('.ts'))
  .flatMap(mutantsOf)
  .filter(({ name }) => wanted.length === 0 || wanted.some((part) => name.includes(part)));

const DRIVER = resolve('test/access/mutants.test.ts');
const ENTRY = resolve(FOLDER, 'index.ts');
/** It stands for the code as it is, which must pass every test. */
const original = { name: 'nothing taken out' };
const all = [original, ...mutants];

/** All of the folder as one module, with the mutant's file in place of the real one. */
async function bundleOf({ path, source }) {
  const setup = (esbuild) => {
    esbuild.onResolve({ filter: /./ }, ({ path: specifier, resolveDir }) => {
      if (specifier === ENTRY) return undefined;
      if (!specifier.startsWith('.')) return { external: true };
      const target = resolve(resolveDir, specifier);
      return target.startsWith(resolve(FOLDER)) || target === path ? undefined : { path: target, external: true };
    });
    esbuild.onLoad({ filter: /\.ts$/ }, (file) =>
      file.path === path ? { contents: source, loader: 'ts' } : undefined,
    );
  };
  const options = { entryPoints: [ENTRY], bundle: true, format: 'esm', write: false, logLevel: 'error' };
  return (await build({ ...options, plugins: [{ name: 'mutant', setup }] })).outputFiles[0].text;
}

/** A test file that runs `file` once for each mutant, as far as its first failure. One process serves them all. */
function driverOf(file, tried) {
  const suites = tried
    .map((mutant) => all.indexOf(mutant))
    .map(
      (at) => `describe('${at}', async () => {
      const { createAccess } = await import('${ENTRY}?mutant=${at}');
      const use = () => void (globalThis.createAccess = createAccess);
      let caught = false;
      use();
      beforeAll(use);
      beforeEach(({ skip }) => skip(caught));
      afterEach(({ task }) => void (caught ||= task.result.state === 'fail'));
      await import('${resolve(file)}?run=${at}');
    });`,
    );
  return `import { afterEach, beforeAll, beforeEach, describe } from 'vitest';\n${suites.join('\n')}`;
}

let driver;
const plugin = {
  name: 'mutants',
  enforce: 'pre',
  resolveId: (id) => (id.endsWith('/mutants.test.ts') ? DRIVER : undefined),
  load(id) {
    if (id === DRIVER) return driver;
    if (id === ENTRY) return 'export const createAccess = (options) => globalThis.createAccess(options);';
    return id.startsWith(`${ENTRY}?mutant=`) ? bundleOf(all[id.split('=')[1]]) : undefined;
  },
};

function onTestCaseResult(test) {
  const mutant = all[Number.parseInt(test.fullName, 10)];
  if (test.result().state !== 'failed') return;
  mutant.caughtBy = test.name;
  console.log(`caught    ${mutant.name}\n            by: ${test.name}`);
}

const options = { config: false, globalSetup: ['test/support/global-setup.ts'], watch: false, silent: true };
const patience = { testTimeout: 60_000, hookTimeout: 60_000 };
const vitest = await createVitest(
  'test',
  { ...options, ...patience, reporters: [{ onTestCaseResult }] },
  { plugins: [plugin] },
);
try {
  await vitest.standalone();
  for (const [file, tests = /./, suited = /./] of STAGES) {
    const tried = mutants.filter((mutant) => !mutant.caughtBy && suited.test(mutant.file));
    if (tried.length === 0) continue;
    driver = driverOf(file, [original, ...tried]);
    vitest.invalidateFile(DRIVER);
    vitest.setGlobalTestNamePattern(tests);
    const { testModules } = await vitest.runTestSpecifications([vitest.getRootProject().createSpecification(DRIVER)]);
    const [broken] = [testModules[0], ...testModules[0].children.allSuites()].flatMap((suite) => suite.errors());
    if (broken || original.caughtBy) throw new Error(`${file} does not run: ${broken?.message ?? original.caughtBy}`);
  }
} finally {
  await vitest.close();
}
const survivors = mutants.filter(({ caughtBy }) => !caughtBy);
for (const { name } of survivors) console.log(`SURVIVED  ${name}`);
console.log(`${mutants.length - survivors.length} of ${mutants.length} mutants were caught`);
process.exit(survivors.length > 0 ? 1 : 0);
