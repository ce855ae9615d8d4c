import type { ResourceVersion } from './resource.ts';

/** JSON as a string, or as UTF-8. */
export type JsonText = string | Buffer;

/**
 * A version in a page of the store. Its bytes go into the Bundle as they are, and become a string only if something
 * reads `json`. A spread copies neither.
 */
export class StoredVersion implements Required<ResourceVersion> {
  readonly type: string;
  readonly id: string;
  readonly versionId: string;
  readonly lastUpdated: number;
  readonly #bytes: Buffer;
  #json: string | undefined;

  constructor(type: string, id: string, version: number, lastUpdated: number, bytes: Buffer) {
    this.type = type;
    this.id = id;
    this.versionId = String(version);
    this.lastUpdated = lastUpdated;
    this.#bytes = bytes;
  }

  get bytes(): Buffer {
    return this.#bytes;
  }

  get json(): string {
    this.#json ??= this.#bytes.toString();
    return this.#json;
  }
}

/** A version's JSON, in whichever form is at hand. */
export const jsonTextOf = (version: { json?: string }): JsonText | undefined =>
  version instanceof StoredVersion ? version.bytes : version.json;
