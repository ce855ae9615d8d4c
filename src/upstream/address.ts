import type { Values } from '../config/schema.ts';
import { FHIR_PATHS } from '../fhir/bases.ts';

const LOOPBACK_NAMES = ['localhost', '127.0.0.1', '[::1]'];

/** Where the upstream is, and where its callers think it is. No path here has a trailing slash. */
export interface Address {
  origin: string;
  /** The origin, its other spellings if it is loopback, and those of `upstream.other_urls`. */
  origins: readonly string[];
  /** The path of `upstream.url`. Nothing outside it is ever requested. */
  rootPath: string;
  /** The path under which the resources are. */
  basePath: string;
  /** The resources' base URL in each spelling, and then `upstream.other_urls`, which are never requested. */
  bases: readonly string[];
  /** `upstream.binary_url`, in each spelling. */
  downloads: readonly string[];
  /** Matches any JSON text that holds a link to the upstream or its downloads, even one that is escaped or relative. */
  mention: RegExp;
  /** Whether the base is that of a FHIR store in Google's Cloud Healthcare API. */
  isGoogle: boolean;
  /** Brazier's own FHIR bases. The first stands in for the upstream's. */
  publicBases: readonly [string, ...string[]];
}

/** Appends a setting such as `metadata`, `/metadata` or `/r4/` to a path. */
export function joinPath(path: string, more: string): string {
  return `${path}/${more.replace(/^\//, '')}`.replace(/\/$/, '');
}

/** A server on loopback often calls itself `localhost` in its links. */
export function originsOf(url: string): string[] {
  const { origin, hostname } = new URL(url);
  const aliases = LOOPBACK_NAMES.includes(hostname) ? LOOPBACK_NAMES.map((name) => origin.replace(hostname, name)) : [];
  return [...new Set([origin, ...aliases])];
}

function spellingsOf(prefix: string | undefined): string[] {
  if (prefix === undefined) return [];
  const path = new URL(prefix).pathname.replace(/\/$/, '');
  return [...new Set([prefix, ...originsOf(prefix).map((origin) => origin + path)])];
}

const literal = (text: string): string => text.replace(/[^\w/:-]/g, '\\$&');

function mentionOf(urls: readonly string[]): RegExp {
  const hosts = [...new Set(urls.map((url) => literal(new URL(url).hostname)))];
  return new RegExp(String.raw`(?://|@)(?:${hosts.join('|')})|\\/|\\u00[2-7]|["']/[^"'?]{1,999}\?`, 'i');
}

export function addressOf(url: string, values: Values): Address {
  const { origin, pathname } = new URL(url);
  const others = values['upstream.other_urls'].flatMap(spellingsOf);
  const origins = [...new Set([url, ...others].flatMap(originsOf))];
  const downloads = spellingsOf(values['upstream.binary_url']);
  const mention = mentionOf([...origins, ...downloads]);
  const rootPath = pathname.replace(/\/$/, '');
  const basePath = joinPath(rootPath, values['upstream.resource_path']);
  const own = values['server.base_url'];
  const bases = [...originsOf(url).map((spelling) => spelling + basePath), ...others];
  const publicBases = [own + FHIR_PATHS[0], own + FHIR_PATHS[1]] as const;
  const isGoogle = /\/fhirStores\/[^/]+\/fhir$/.test(basePath);
  return { origin, origins, rootPath, basePath, bases, downloads, mention, isGoogle, publicBases };
}

/** The longest of `prefixes` that the URL is under. One base may lie below another. */
export function longestPrefix(url: string, prefixes: readonly string[]): string | undefined {
  let found: string | undefined;
  for (const prefix of prefixes) {
    if (url[prefix.length] === '/' && url.startsWith(prefix) && prefix.length > (found?.length ?? 0)) found = prefix;
  }
  return found;
}

export function parseUrl(text: string, against?: string): URL | undefined {
  return URL.canParse(text, against) ? new URL(text, against) : undefined;
}

/**
 * The path and query of a link, if it stays under `upstream.url`. An upstream behind a proxy may call itself by
 * another origin, `alias`; the path is then still requested from the configured one.
 */
export function pathWithin(address: Address, link: URL | undefined, alias?: string): string | undefined {
  if (!link) return undefined;
  // A server may decode these before it routes, and so step out of the base.
  if (/%2f|%5c|\.\.;/i.test(link.pathname)) return undefined;
  const bare = link.origin + link.pathname;
  const base = longestPrefix(`${bare}/`, address.bases);
  if (base !== undefined) return (address.basePath + bare.slice(base.length) || '/') + link.search;
  if (!address.origins.includes(link.origin) && link.origin !== alias) return undefined;
  return `${link.pathname}/`.startsWith(`${address.rootPath}/`) ? link.pathname + link.search : undefined;
}

/** Text with every mention of the upstream's address replaced by Brazier's. */
export function hideAddress(address: Address, text: string): string {
  const [publicBase] = address.publicBases;
  const { origin: publicOrigin, host: publicHost } = new URL(publicBase);
  const standIns = new Map<string, string>();
  for (const base of address.bases) standIns.set(base, publicBase);
  for (const origin of address.origins) if (!standIns.has(origin)) standIns.set(origin, publicOrigin);
  for (const { host, port } of address.origins.map((origin) => new URL(origin))) {
    // A bare name such as `fhir` is also an ordinary word.
    if (port || host.includes('.')) standIns.set(host, publicHost);
  }
  const spellings = [...standIns.keys()].sort((a, b) => b.length - a.length).map(literal);
  return text.replace(new RegExp(`(?:${spellings.join('|')})(?![\\w-])`, 'g'), (found) => standIns.get(found) ?? found);
}
