/** Reads a FHIR package from a gzipped tar or a folder. No path in an archive ever reaches the disk. */
import type { Dirent } from 'node:fs';
import { readdir, readFile, stat } from 'node:fs/promises';
import { join, posix } from 'node:path';
import { promisify } from 'node:util';
import { gunzip } from 'node:zlib';
import { parseJson } from '../fhir/json.ts';
import { isObject, isResource, type Json, type JsonObject, type Resource } from '../fhir/resource.ts';
import { DEFINITION_TYPES } from '../fhir/terminology/core.ts';
import type { FhirPackage, Manifest } from '../fhir/terminology/packages.ts';
import { decodeText } from '../text/decode.ts';
import { GuideError, reasonOf } from './errors.ts';

/** The JSON files of a package, by their paths under `package/`. */
type Files = Map<string, Uint8Array>;

const MB = 1024 * 1024;
export const MAX_PACKAGE_BYTES = 1024 * MB;
const FILES_AT_ONCE = 32;
const MANIFEST = 'package.json';
const KEPT_TYPES: readonly string[] = [...DEFINITION_TYPES, 'SearchParameter', 'Questionnaire'];
export const PACKAGE_NAME = /^[A-Za-z0-9][\w.-]*$/;
export const PACKAGE_VERSION = /^[A-Za-z0-9][\w.+-]*$/;

async function unpack(bytes: Uint8Array, label: string, maxBytes: number): Promise<Files> {
  const { unpackTar } = await import('modern-tar');
  try {
    // Some browsers unzip a download and keep its name.
    const isTar = Buffer.from(bytes.subarray(257, 262)).toString() === 'ustar';
    const tar = isTar ? bytes : await promisify(gunzip)(bytes, { maxOutputLength: maxBytes });
    const files: Files = new Map();
    for (const { header, data } of await unpackTar(tar, { strict: true })) {
      const path = /^package\/(.+\.json)$/i.exec(posix.normalize(header.name.replaceAll('\\', '/')))?.[1];
      if (path && data && header.type === 'file') files.set(path, data);
    }
    return files;
  } catch (error) {
    if (error instanceof RangeError) throw new GuideError(`${label} exceeds ${maxBytes / MB} MB when unpacked`);
    throw new GuideError(`${label} is not a complete .tgz archive: ${reasonOf(error)}`);
  }
}

async function readFolder(path: string, folders: readonly string[]): Promise<Files> {
  const inner = join(path, 'package');
  const root = (await stat(join(inner, MANIFEST)).catch(() => undefined)) ? inner : path;
  const files: Files = new Map();
  for (const folder of folders) {
    const entries = await readdir(join(root, folder), { withFileTypes: true }).catch(() => []);
    const read = async (entry: Dirent) => {
      const file = join(root, folder, entry.name);
      const isFile = /\.json$/i.test(entry.name) && (entry.isFile() || (await stat(file)).isFile());
      return [posix.join(folder, entry.name), isFile ? await readFile(file) : undefined] as const;
    };
    for (let at = 0; at < entries.length; at += FILES_AT_ONCE) {
      for (const [name, bytes] of await Promise.all(entries.slice(at, at + FILES_AT_ONCE).map(read))) {
        if (bytes) files.set(name, bytes);
      }
    }
  }
  return files;
}

/** The JSON files of a `.tgz` or an unpacked package, its examples among them. */
export async function readPackageFiles(path: string, folders = ['', 'example']): Promise<Files> {
  try {
    if ((await stat(path)).isDirectory()) return await readFolder(path, folders);
    return await unpack(await readFile(path), path, MAX_PACKAGE_BYTES);
  } catch (error) {
    throw error instanceof GuideError ? error : new GuideError(`Cannot read ${path}: ${reasonOf(error)}`);
  }
}

function parseFile(bytes: Uint8Array, name: string, label: string): Json {
  try {
    return parseJson(decodeText(bytes));
  } catch (error) {
    throw new GuideError(`${name} in ${label} cannot be read: ${reasonOf(error)}`);
  }
}

function refuseOtherRelease(manifest: JsonObject, dependencies: Manifest['dependencies'], label: string): void {
  const declared = [manifest.fhirVersions ?? manifest['fhir-version-list'] ?? []].flat().map(String);
  const cores = Object.entries(dependencies).filter(([name]) => /^hl7\.fhir\.(r\d+b?\.)?core$/.test(name));
  const releases = declared.length > 0 ? declared : cores.map(([, version]) => version);
  if (releases.length === 0 || releases.some((release) => /^(4\.0(\.|$)|R4$)/.test(release))) return;
  throw new GuideError(`${label} is for FHIR ${releases.join(' and ')}, and Brazier serves FHIR 4.0.1`);
}

/** Checks the content of a package.json. */
export function manifestFrom(json: Json, label: string): Manifest {
  const manifest = isObject(json) ? json : {};
  const { name, version } = manifest;
  const isNamed = typeof name === 'string' && PACKAGE_NAME.test(name);
  if (!isNamed || typeof version !== 'string' || !PACKAGE_VERSION.test(version)) {
    throw new GuideError(`${label} needs a package name and a version, in letters, digits, dots and hyphens`);
  }
  const entries = Object.entries(isObject(manifest.dependencies) ? manifest.dependencies : {});
  const dependencies = Object.fromEntries(entries.map(([key, value]) => [key, String(value)]));
  refuseOtherRelease(manifest, dependencies, label);
  return { name, version, dependencies };
}

/** The resources that Brazier uses, without their narratives, which are often most of their size. */
export function definitionsAmong(resources: readonly Resource[]): Resource[] {
  return resources
    .filter(({ resourceType, url }) => KEPT_TYPES.includes(resourceType) && typeof url === 'string')
    .map(({ text: _, ...resource }) => resource);
}

/** Other types are passed over, so one of ours with a slip in its spelling would vanish without a word. */
function refuseMisspeltType(json: Json, name: string, label: string): Json {
  const type = isResource(json) ? json.resourceType : '';
  const letters = type.normalize('NFKC').replace(/\W/g, '').toLowerCase();
  const meant = KEPT_TYPES.find((kept) => kept !== type && kept.toLowerCase() === letters);
  if (meant) throw new GuideError(`${name} in ${label} has the resourceType "${type}". Write it as ${meant}.`);
  return json;
}

function packageFrom(files: Files, label: string): FhirPackage {
  const bytes = files.get(MANIFEST);
  if (!bytes) throw new GuideError(`${label} is not a FHIR package: it has no package/${MANIFEST}`);
  const manifest = manifestFrom(parseFile(bytes, MANIFEST, label), label);
  const parsed = [...files]
    .filter(([name]) => !name.includes('/') && !name.startsWith('.') && name !== MANIFEST)
    .sort(([a], [b]) => (a < b ? -1 : 1))
    .map(([name, content]) => refuseMisspeltType(parseFile(content, name, label), name, label));
  return { ...manifest, resources: definitionsAmong(parsed.filter(isResource)) };
}

/** Reads a `.tgz` or an unpacked package. */
export async function readPackage(path: string): Promise<FhirPackage> {
  return packageFrom(await readPackageFiles(path, ['']), path);
}

/** Reads the bytes of a `.tgz`. Errors call it `label`. */
export async function readArchive(
  bytes: Uint8Array,
  label: string,
  maxBytes = MAX_PACKAGE_BYTES,
): Promise<FhirPackage> {
  return packageFrom(await unpack(bytes, label, maxBytes), label);
}
