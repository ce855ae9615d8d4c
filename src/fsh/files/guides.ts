// Gathers what lies around a project's FSH: SUSHI's configuration, other resources, and the dependencies.

import { dirname } from 'node:path';
import type { Resource } from '../../fhir/resource.ts';
import { sushiConfigIn } from '../../guides/sushi-config.ts';
import { metadata } from '../lint/entity.ts';
import type { ParsedFile } from '../lint/project.ts';
import type { Guide } from '../model/guide.ts';
import { projectFolderOf } from './discover.ts';
import { reasonOf, shown } from './io.ts';
import { readLocalResources } from './local-resources.ts';
import type { Packages } from './packages.ts';
import { readSushiConfig, type SushiConfig } from './sushi-config.ts';

/** Resources of R4B and R5 that R4 lacks, and that SUSHI does not lend to an R4 guide. */
const LATER_TYPES = new Set(
  `AdministrableProductDefinition ArtifactAssessment BiologicallyDerivedProductDispense Citation ClinicalUseDefinition
  ConditionDefinition DeviceAssociation DeviceDispense DeviceUsage EncounterHistory EvidenceReport FormularyItem
  GenomicStudy ImagingSelection Ingredient InventoryItem InventoryReport ManufacturedItemDefinition
  MedicinalProductDefinition NutritionIntake NutritionProduct PackagedProductDefinition Permission
  RegulatedAuthorization RequestOrchestration SubscriptionStatus SubstanceDefinition Transport`.split(/\s+/),
);

interface Surroundings {
  readonly config: SushiConfig | undefined;
  readonly local: readonly Resource[];
  library?: Promise<Guide['library']>;
}

/** Without a configuration, only the resources that a project builds on can show its release. */
function laterTypeIn(files: readonly ParsedFile[]): string | undefined {
  const entities = files.flatMap(({ document }) => document.entities);
  return entities
    .map((entity) => metadata(entity, entity.kind === 'Instance' ? 'InstanceOf' : 'Parent')?.text ?? '')
    .find((type) => LATER_TYPES.has(type) && !entities.some(({ name }) => name === type));
}

function profilesOf({ meta }: Resource): string[] {
  return [(meta as { profile?: unknown } | undefined)?.profile].flat().filter((url) => typeof url === 'string');
}

export class Guides {
  readonly #sources: readonly string[];
  readonly #warn: (message: string) => void;
  readonly #known = new Map<string, Surroundings>();
  #packages: Promise<Packages> | undefined;

  /** `sources` are those of `--guide`. */
  constructor(sources: readonly string[], warn: (message: string) => void) {
    this.#sources = sources;
    this.#warn = warn;
  }

  /** The guide of the project that holds `path` and is made of `files`. */
  async guideOf(path: string | undefined, files: readonly ParsedFile[], needsDefinitions: boolean): Promise<Guide> {
    const folder = path && projectFolderOf(path);
    const root = folder ? dirname(dirname(folder)) : path && dirname(path);
    const around = this.#known.get(root ?? '') ?? this.#read(root, Boolean(folder));
    this.#known.set(root ?? '', around);
    const { config, local } = around;
    const guide = {
      canonical: config?.canonical,
      exemplified: [...local.flatMap(profilesOf), ...(config?.exemplified ?? [])],
    };
    if (!needsDefinitions) return guide;
    const [release] = config?.fhirVersions ?? [];
    const later = release ? undefined : laterTypeIn(files);
    if (later || (release && !release.startsWith('4.0'))) {
      const cause = later ? `builds on ${later}, which R4 lacks` : `is for FHIR ${release}`;
      this.#warn(`${(root && shown(root)) || 'The project'} ${cause}, so it is not checked against R4's definitions`);
      return guide;
    }
    this.#packages ??= import('./packages.ts').then(({ Packages }) => new Packages(this.#sources, this.#warn));
    around.library ??= this.#packages.then((packages) => packages.libraryFor(config?.dependencies, local));
    return { ...guide, library: await around.library };
  }

  /** Reads the packages that wait until a name is missed. True if the projects should be linted again. */
  async readDeferred(): Promise<boolean> {
    const isNew = (await (await this.#packages)?.readDeferred()) ?? false;
    if (isNew) this.forget();
    return isNew;
  }

  /** Has the configurations and the other resources read afresh. Packages stay in memory. */
  forget(): void {
    this.#known.clear();
  }

  #read(root: string | undefined, isGuide: boolean): Surroundings {
    const path = root && sushiConfigIn(root);
    let config: SushiConfig | undefined;
    try {
      config = path ? readSushiConfig(path) : undefined;
    } catch (error) {
      this.#warn(`${shown(path ?? '')} is not used: ${reasonOf(error).split('\n')[0]}`);
    }
    return { config, local: root && (isGuide || path) ? readLocalResources(root, config?.resourceFolders ?? []) : [] };
  }
}
