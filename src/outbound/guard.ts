import ipaddr from 'ipaddr.js';

/** What `--demo` lists in `outbound.allowed_hosts`. */
export const LOOPBACK_HOSTS = ['localhost', '127.0.0.1', '::1'];

/** A host as a URL gives it, without the brackets of IPv6, a final dot or capitals. */
export function plainHost(host: string): string {
  return host.replace(/^\[|\]$|\.$/g, '').toLowerCase();
}

/** Whether the address is on the public internet. Addresses that wrap an IPv4 one are judged by it, or refused. */
export function isPublic(address: string): boolean {
  const parsed = ipaddr.process(address);
  if (parsed.range() !== 'unicast') return false;
  return parsed.kind() === 'ipv4' || parsed.match(ipaddr.parseCIDR('2000::/3'));
}

export function isLoopback(host: string): boolean {
  const plain = plainHost(host);
  return plain === 'localhost' || (ipaddr.isValid(plain) && ipaddr.process(plain).range() === 'loopback');
}

/** Whether an entry of `outbound.allowed_hosts` names the URL's host, either alone or with the URL's port. */
export function isListed(url: URL, allowedHosts: readonly string[]): boolean {
  const host = plainHost(url.hostname);
  const withPort = `${url.hostname}:${url.port || (url.protocol === 'https:' ? 443 : 80)}`;
  return allowedHosts.some((entry) => plainHost(entry) === host || entry.toLowerCase() === withPort);
}
