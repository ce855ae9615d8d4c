/** The cloud storage to which the upstream writes its exports. Only what is under `upstream.export.storage_url` is read. */

import type { FhirError } from '../../fhir/outcome.ts';
import { parseUrl } from '../address.ts';
import type { Connection } from '../connection.ts';
import { regionOf } from '../credentials/aws.ts';
import { badGateway } from '../errors.ts';

export interface Storage {
  origin: string;
  /** The bucket or container, and the folders under it. It is empty for a whole Azure storage account. */
  folder: readonly string[];
}

const GOOGLE_HOSTS = ['storage.googleapis.com', 'storage.cloud.google.com'];
const GOOGLE_JSON_API = /^(?:\/download)?\/storage\/v1\/b(\/[^/]+)\/o(?=\/)/;
const S3_BUCKET_HOST = /^https:\/\/([^/]+)\.s3(?:[.-][a-z\d-]+)?\.amazonaws\.com\//;
const MOST_LISTINGS = 100;

/** S3 also names a bucket in the host. */
const withBucketFirst = (url: string): URL | undefined => parseUrl(url.replace(S3_BUCKET_HOST, 's3://$1/'));

const isBucketUrl = ({ protocol }: URL): boolean => protocol === 's3:' || protocol === 'gs:';

/** The names in a URL's path, with its bucket first. Nothing if a server could read it as a path to somewhere else. */
function segmentsOf(url: URL): string[] | undefined {
  const path = isBucketUrl(url) ? `/${url.host}${url.pathname}` : url.pathname.replace(GOOGLE_JSON_API, '$1');
  try {
    const segments = decodeURIComponent(path).replace(/\/$/, '').split('/').slice(1);
    return segments.some((segment) => /^\.\.?(;|$)|\\/.test(segment)) ? undefined : segments;
  } catch {
    return undefined;
  }
}

export function storageOf({ values, variables }: Connection): Storage | undefined {
  const given = values['upstream.export.storage_url'];
  const url = given === undefined ? undefined : withBucketFirst(`${given.replace(/\/+$/, '')}/`);
  const folder = url && segmentsOf(url);
  if (!url || !folder) return undefined;
  if (url.protocol === 's3:') return { origin: `https://s3.${regionOf(values, variables)}.amazonaws.com`, folder };
  return { origin: url.protocol === 'gs:' ? `https://${GOOGLE_HOSTS[0]}` : url.origin, folder };
}

const pathOf = (segments: readonly string[]): string => `/${segments.map(encodeURIComponent).join('/')}`;

/** The path at the storage's origin of the object that a link names, if that object is in the storage's folder. */
export function pathInStorage({ origin, folder }: Storage, given: URL): string | undefined {
  const link = withBucketFirst(given.href) ?? given;
  const isThere = isBucketUrl(link) || link.origin === origin || GOOGLE_HOSTS.includes(link.host);
  const segments = isThere ? segmentsOf(link) : undefined;
  const isInside = segments && segments.length > folder.length && folder.every((name, at) => name === segments[at]);
  return isInside ? pathOf(segments) : undefined;
}

export const storageRefused = (status: number): FhirError =>
  badGateway(
    `wrote its export to storage that answers ${status}. Check upstream.export.storage_url, and that the gateway's credentials may read there`,
  );

const ENTITIES: Readonly<Record<string, string>> = { amp: '&', lt: '<', gt: '>', quot: '"', apos: "'" };

const textsOf = (xml: string, element: string): string[] =>
  [...xml.matchAll(new RegExp(`<${element}>([^<]*)</${element}>`, 'g'))].map(([, text = '']) =>
    text.replace(/&(\w+);/g, (whole, name) => ENTITIES[name] ?? whole),
  );

/** The objects under one subfolder of an S3 storage, by ListObjectsV2. Each `name` is relative to that subfolder. */
export async function listObjects(
  connection: Connection,
  { origin, folder: [bucket = '', ...folders] }: Storage,
  subfolder: string,
): Promise<{ name: string; url: string }[]> {
  const prefix = `${[...folders, subfolder].join('/')}/`;
  const keys: string[] = [];
  let token: string | undefined;
  for (let listings = 0; listings < MOST_LISTINGS; listings++) {
    const from = token === undefined ? '' : `&continuation-token=${encodeURIComponent(token)}`;
    const path = `${pathOf([bucket])}?list-type=2&prefix=${encodeURIComponent(prefix)}${from}`;
    const { status, body } = await connection.sendToStorage({ origin, path, method: 'GET', headers: {} });
    const xml = body.toString();
    if (status !== 200 || !xml.includes('</ListBucketResult>')) throw storageRefused(status);
    keys.push(...textsOf(xml, 'Key').filter((key) => key.startsWith(prefix)));
    [token] = textsOf(xml, 'NextContinuationToken');
    if (textsOf(xml, 'IsTruncated')[0] !== 'true') {
      return keys.map((key) => ({ name: key.slice(prefix.length), url: origin + pathOf([bucket, ...key.split('/')]) }));
    }
  }
  throw badGateway('exported more files than the gateway lists. Narrow the export with _type or _since', 'too-costly');
}
