// Reads a project's dependencies from the FHIR package cache. Nothing is downloaded.
import type { Resource } from '../../fhir/resource.ts';
import {
  dependenciesOf,
  type FhirPackage,
  findPackage,
  labelOf,
  type PackageId,
} from '../../fhir/terminology/packages.ts';
import { compareVersions } from '../../fhir/terminology/versions.ts';
import { defaultCache, readFromCache } from '../../guides/registry.ts';
import { loadSources } from '../../guides/sources.ts';
import type { Library } from '../model/guide.ts';
import { createLibrary, EXTENSION_PACK } from '../model/library.ts';
import { reasonOf } from './io.ts';

const latest = (name: string): PackageId => ({ name, version: 'latest' });

/** SUSHI loads these for every R4 project. The last two are large or rarely used, so they wait until a name is missed. */
const EXTENSIONS = latest(EXTENSION_PACK);
const TERMINOLOGY = latest('hl7.terminology.r4');
const TOOLS = latest('hl7.fhir.uv.tools.r4');

/** Of two definitions with one name, SUSHI takes that of the later dependency, or of a package's higher version. */
function byPrecedence(listed: readonly PackageId[]): PackageId[] {
  const place = ({ name }: PackageId) => listed.findIndex((other) => other.name === name);
  return listed.toSorted((a, b) => place(b) - place(a) || compareVersions(b.version, a.version));
}

/** `hl7.fhir.us.core.v610` is another name for a version of `hl7.fhir.us.core`. */
const familyOf = ({ name }: PackageId) => name.replace(/\.v\d+$/, '');

export class Packages {
  readonly #sources: readonly string[];
  readonly #warn: (message: string) => void;
  readonly #read = new Map<string, FhirPackage>();
  /** Whether each package that a missed name called for has been looked for. */
  readonly #deferred = new Map<PackageId, boolean>();
  #given: Promise<FhirPackage[]> | undefined;

  /** `sources` are those of `--guide`. */
  constructor(sources: readonly string[], warn: (message: string) => void) {
    this.#sources = sources;
    this.#warn = warn;
  }

  /** `dependencies` is undefined without a SUSHI configuration. */
  async libraryFor(dependencies: Record<string, string> | undefined, local: readonly Resource[]): Promise<Library> {
    const given = await this.#readGiven();
    const listed = dependenciesOf({ name: '', version: '', dependencies: dependencies ?? {} });
    const packages = [...given];
    const missing: PackageId[] = [];
    for (const wanted of byPrecedence(listed).filter(({ name }) => !findPackage(given, latest(name)))) {
      const found = await this.#fromCache(wanted);
      // Another version would answer for the missing one's names, with other rules.
      if (found && !missing.some((other) => familyOf(other) === familyOf(wanted))) packages.push(found);
      if (found) continue;
      this.#warn(`${labelOf(wanted)} is not in ${defaultCache()}, so what depends on it is not checked`);
      missing.push(wanted);
    }
    for (const wanted of [EXTENSIONS, ...this.#deferred.keys()]) {
      const found = findPackage(packages, wanted) ? undefined : await this.#fromCache(wanted);
      if (found) packages.push(found);
    }
    const lacks = (wanted: PackageId) => !findPackage(packages, wanted);
    return createLibrary(packages, local, (kind) => {
      const isTerminology = kind === 'ValueSet' || kind === 'CodeSystem';
      for (const wanted of isTerminology ? [TERMINOLOGY, TOOLS] : kind === 'Instance' ? [] : [TOOLS]) {
        if (lacks(wanted) && !this.#deferred.has(wanted)) this.#deferred.set(wanted, false);
      }
      if (!dependencies) return 'unlisted';
      if (missing.length > 0) return 'dependency';
      const needed = isTerminology ? TERMINOLOGY : kind === 'Extension' ? EXTENSIONS : undefined;
      return needed && lacks(needed) ? 'automatic' : undefined;
    });
  }

  /** Reads the packages that missed names have called for. True if there is a new one, and so a better library. */
  async readDeferred(): Promise<boolean> {
    let isNew = false;
    for (const [wanted, tried] of this.#deferred) {
      this.#deferred.set(wanted, true);
      if (!tried && (await this.#fromCache(wanted))) isNew = true;
    }
    return isNew;
  }

  #readGiven(): Promise<FhirPackage[]> {
    this.#given ??= loadSources(this.#sources, { registry: false }).then(({ packages, warnings }) => {
      for (const warning of warnings) this.#warn(warning);
      return packages;
    });
    return this.#given;
  }

  async #fromCache(wanted: PackageId): Promise<FhirPackage | undefined> {
    const label = labelOf(wanted);
    const found =
      this.#read.get(label) ??
      (await readFromCache(defaultCache(), wanted).catch((error) => void this.#warn(reasonOf(error))));
    if (found) this.#read.set(label, found);
    return found;
  }
}
