/** Turns what a user names into packages, with all that they depend on. */

import { existsSync } from 'node:fs';
import {
  dependenciesOf,
  dependencyWarnings,
  type FhirPackage,
  findPackage,
  isBuiltIn,
  labelOf,
  type Manifest,
  type PackageId,
  withDependencies,
} from '../fhir/terminology/packages.ts';
import { GuideError } from './errors.ts';
import { compileProject } from './fsh-project.ts';
import { PACKAGE_NAME, PACKAGE_VERSION, readPackage } from './package.ts';
import { DEFAULT_REGISTRY, defaultCache, readFromCache, readFromRegistry } from './registry.ts';
import { sushiConfigIn } from './sushi-config.ts';

export interface SourceOptions {
  /** Packages that are already at hand. They meet dependencies, and are not returned. */
  loaded?: readonly FhirPackage[];
  /** The folder of the FHIR package cache. */
  cache?: string;
  /** A registry's URL, or false for none. Without it, the public one is asked only if a source is `name@version`. */
  registry?: string | false;
}

export interface LoadedSources {
  /** The packages that the sources name. */
  named: FhirPackage[];
  /** Those, and the dependencies that had to be read. */
  packages: FhirPackage[];
  warnings: string[];
}

function parseId(source: string): PackageId {
  const [, name = '', version = ''] = /^(.*)[@#](.*)$/.exec(source) ?? [];
  if (PACKAGE_NAME.test(name) && PACKAGE_VERSION.test(version) && !/\.(tgz|gz)$/.test(version))
    return { name, version };
  throw new GuideError(`${source} does not exist. Name a .tgz, a folder, or a package as name@version.`);
}

/** SUSHI lets every project use these without declaring them. */
const IMPLIED_FOR_FSH = ['hl7.terminology.r4', 'hl7.fhir.uv.extensions.r4'];

class Loader {
  readonly read = new Map<string, FhirPackage>();
  readonly named = new Set<string>();
  readonly warnings: string[] = [];
  readonly #loaded: readonly FhirPackage[];
  readonly #cache: string;
  readonly #registry: string | false;
  readonly #followed = new Set<string>();

  constructor(options: Required<SourceOptions>) {
    this.#loaded = options.loaded;
    this.#cache = options.cache;
    this.#registry = options.registry;
  }

  get atHand(): FhirPackage[] {
    return [...this.read.values(), ...this.#loaded.filter((item) => !this.read.has(labelOf(item)))];
  }

  add(item: FhirPackage): void {
    if (isBuiltIn(item)) this.warnings.push(`${labelOf(item)} is built in, so it was not loaded`);
    else this.named.add(labelOf(this.#keep(item)));
  }

  async addById(wanted: PackageId): Promise<void> {
    const same = this.atHand.find((item) => labelOf(item) === labelOf(wanted));
    const builtIn = isBuiltIn(wanted) ? { ...wanted, dependencies: {}, resources: [] } : undefined;
    const found = same ?? builtIn ?? (await this.#obtain(wanted));
    const places = this.#registry ? `${this.#cache} or at ${this.#registry}` : this.#cache;
    if (!found) throw new GuideError(`${labelOf(wanted)} is not in ${places}`);
    this.add(found);
  }

  async addProject(folder: string): Promise<void> {
    let unmet: string[] = [];
    const { compiled, warnings } = await compileProject(folder, async (declared) => {
      const manifest = await this.#withImplied(declared);
      await this.follow(manifest);
      const root: FhirPackage = { ...manifest, resources: [] };
      const reached = withDependencies(root, this.atHand);
      unmet = dependencyWarnings(reached);
      return { manifest, packages: reached.slice(1) };
    }).catch((error) => {
      throw error instanceof GuideError ? new GuideError([error.message, ...unmet].join('\n')) : error;
    });
    this.warnings.push(...warnings);
    this.add(compiled);
  }

  /** Reads what a package depends on, and so on. One that cannot be had is left out. */
  async follow(dependent: Manifest): Promise<void> {
    for (const wanted of dependenciesOf(dependent)) {
      if (this.#followed.has(labelOf(wanted))) continue;
      this.#followed.add(labelOf(wanted));
      try {
        const found = findPackage(this.atHand, wanted) ?? this.#keep(await this.#obtain(wanted));
        if (found) await this.follow(found);
      } catch (error) {
        if (!(error instanceof GuideError)) throw error;
        this.warnings.push(error.message);
      }
    }
  }

  async #withImplied(manifest: Manifest): Promise<Manifest> {
    const dependencies = { ...manifest.dependencies };
    for (const name of IMPLIED_FOR_FSH) {
      if (dependenciesOf(manifest).some((declared) => declared.name === name)) continue;
      const wanted = { name, version: 'latest' };
      const found = findPackage(this.atHand, wanted) ?? this.#keep(await readFromCache(this.#cache, wanted));
      if (found) dependencies[name] = found.version;
    }
    return { ...manifest, dependencies };
  }

  async #obtain(wanted: PackageId): Promise<FhirPackage | undefined> {
    const cached = await readFromCache(this.#cache, wanted);
    return cached ?? (this.#registry ? readFromRegistry(this.#registry, wanted) : undefined);
  }

  #keep<Item extends FhirPackage | undefined>(item: Item): Item {
    if (item) this.read.set(labelOf(item), item);
    return item;
  }
}

/** Each source is a `.tgz`, an unpacked package, an FSH project's folder, or `name@version`. */
export async function loadSources(sources: readonly string[], options: SourceOptions = {}): Promise<LoadedSources> {
  const ids = sources.filter((source) => !existsSync(source)).map(parseId);
  const paths = sources.filter(existsSync);
  const projects = paths.filter(sushiConfigIn);
  const { loaded = [], cache = defaultCache() } = options;
  const registry = options.registry ?? (process.env.FHIR_PACKAGE_REGISTRY || (ids.length > 0 && DEFAULT_REGISTRY));
  const loader = new Loader({ loaded, cache, registry });
  for (const path of paths) if (!projects.includes(path)) loader.add(await readPackage(path));
  for (const id of ids) await loader.addById(id);
  for (const folder of projects) await loader.addProject(folder);

  const named = [...loader.read.values()].filter((item) => loader.named.has(labelOf(item)));
  for (const item of named) await loader.follow(item);
  const reached = new Set(named.flatMap((item) => withDependencies(item, loader.atHand)));
  const warnings = [...loader.warnings, ...dependencyWarnings([...reached])];
  return { named, packages: [...loader.read.values()], warnings };
}
