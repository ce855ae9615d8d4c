/** The process in which SUSHI runs. It is asked for a project's manifest, and then to compile against given packages. */
import { existsSync, readFileSync } from 'node:fs';
import { basename, dirname, join, relative } from 'node:path';
import { fhirdefs, type fshtypes, sushiExport, sushiImport, utils } from 'fsh-sushi';
import { loadPredefinedResources } from 'fsh-sushi/dist/ig/predefinedResources.js';
import { coreDefinitions } from '../fhir/terminology/core.ts';
import { decodeText } from '../text/decode.ts';
import { reasonOf } from './errors.ts';

interface PackageText {
  name: string;
  version: string;
  json: string[];
}

export type ToSushi = { configFile: string } | { packages: PackageText[] };

export interface FromSushi {
  /** The manifest, or the resources. */
  json: string[];
  errors: string[];
  warnings: string[];
}

let folder = '';
let config: fshtypes.Configuration;

function readText(file: string): string {
  try {
    return decodeText(readFileSync(file));
  } catch (error) {
    throw new Error(`${relative(folder, file)}: ${reasonOf(error)}`);
  }
}

function describe(configFile: string): unknown {
  folder = dirname(configFile);
  config = sushiImport.importConfiguration(readText(configFile), configFile);
  return {
    name: config.packageId ?? config.id ?? basename(folder).replace(/^\W+|[^\w.-]+/g, ''),
    version: config.version ?? '0.0.0',
    fhirVersions: config.fhirVersion,
    dependencies: Object.fromEntries((config.dependencies ?? []).map(({ packageId, version }) => [packageId, version])),
  };
}

function refuse(): never {
  throw new Error('Packages are given to SUSHI, which may not look for any itself');
}

async function definitionsOf(packages: readonly PackageText[]): Promise<fhirdefs.FHIRDefinitions> {
  const definitions = new fhirdefs.FHIRDefinitions({
    registryClient: { resolveVersion: refuse, download: refuse },
    currentBuildClient: { downloadCurrentBuild: refuse, getCurrentBuildDate: refuse },
  });
  await definitions.initialize();
  const load = (name: string, version: string, resources: readonly unknown[]) =>
    definitions.loadVirtualPackage({
      getPackageJSON: () => ({ name, version }),
      getResourceByKey: (key) => resources[Number(key)],
      async registerResources(register) {
        for (const [key, resource] of resources.entries()) register(String(key), resource);
      },
    });
  const loadAll = async (items: readonly PackageText[]) => {
    for (const { name, version, json } of items)
      await load(
        name,
        version,
        json.map((text) => JSON.parse(text)),
      );
  };
  // The last one loaded wins. This is SUSHI's own order: R4 over a guide, and the extensions pack over R4.
  const isOverCore = ({ name }: PackageText) => name.startsWith('hl7.fhir.uv.extensions');
  await load('sushi-r5forR4', '1.0.0', fhirdefs.R5_DEFINITIONS_NEEDED_IN_R4);
  await loadAll(packages.filter((item) => !isOverCore(item)).toReversed());
  const core = (['StructureDefinition', 'ValueSet', 'CodeSystem'] as const).flatMap(coreDefinitions);
  await load('hl7.fhir.r4.core', '4.0.1', core);
  await loadAll(packages.filter(isOverCore));
  await loadPredefinedResources(definitions, join(folder, 'input'), folder, config.parameters);
  definitions.optimize();
  return definitions;
}

async function compile(packages: readonly PackageText[]): Promise<unknown[]> {
  const input = join(folder, 'input', 'fsh');
  const files = existsSync(input) ? utils.getFilesRecursive(input).filter((file) => file.endsWith('.fsh')) : [];
  const tank = utils.fillTank(
    files.map((file) => new sushiImport.RawFSH(readText(file), file)),
    config,
  );
  tank.checkDuplicateNameEntities();
  const definitions = await definitionsOf(packages);
  const made = sushiExport.exportFHIR(tank, definitions);
  const resources = [
    ...[made.profiles, made.extensions, made.logicals].flat().map((structure) => structure.toJSON(true)),
    ...[made.valueSets, made.codeSystems].flat().map((resource) => resource.toJSON()),
    ...made.instances.filter(({ _instanceMeta }) => _instanceMeta.usage === 'Definition').map((item) => item.toJSON()),
    ...definitions.allPredefinedResources(),
  ];
  if (resources.length === 0) throw new Error('It defines nothing. SUSHI reads the .fsh files under input/fsh.');
  return resources;
}

function listed(logged: typeof utils.errorsAndWarnings.errors): string[] {
  return logged.map(({ message, input, location }) => {
    const place = input && `${relative(folder, input)}${location ? `:${location.startLine}` : ''}`;
    return place ? `${place}: ${message}` : message;
  });
}

/** With `FSHOnly`, SUSHI advises removing `id` and `packageId` as unused. Here they name the package. */
const isAboutUnusedProperties = (warning: string) => warning.includes('only relevant for IG creation');

utils.errorsAndWarnings.shouldTrack = true;
process.on('disconnect', () => process.exit());
process.on('message', async (message: ToSushi) => {
  let json: string[] = [];
  let thrown: string[] = [];
  try {
    const values = 'configFile' in message ? [describe(message.configFile)] : await compile(message.packages);
    json = values.map((value) => JSON.stringify(value));
  } catch (error) {
    thrown = [reasonOf(error)];
  }
  const { errors, warnings } = utils.errorsAndWarnings;
  const reply: FromSushi = {
    json,
    errors: errors.length > 0 ? listed(errors) : thrown,
    warnings: listed(warnings).filter((warning) => !isAboutUnusedProperties(warning)),
  };
  process.send?.(reply);
});
