/** Directives of a content security policy, by name. */
export type Policy = Readonly<Record<string, string>>;

const STRICT: Policy = {
  'default-src': "'none'",
  'script-src': "'self'",
  'style-src': "'self'",
  'connect-src': "'self'",
  // Apps' logos come from their own sites.
  'img-src': "'self' data: https: http:",
  'form-action': "'self'",
  'frame-ancestors': "'none'",
  'base-uri': "'none'",
};

/** For a page whose form ends at an app. Browsers hold each redirect after a form to `form-action`. */
export const LEADS_TO_APPS: Policy = { 'form-action': "'self' https: http:" };

export const FRAMES_APPS: Policy = { 'frame-src': 'https: http:' };

/** The headers of every page. `changes` replaces directives of the strict policy. */
export function pageHeaders(changes: Policy = {}): Record<string, string> {
  return {
    'content-type': 'text/html; charset=utf-8',
    'content-security-policy': Object.entries({ ...STRICT, ...changes })
      .map((directive) => directive.join(' '))
      .join('; '),
    'cache-control': 'no-store',
    'referrer-policy': 'same-origin',
    'x-content-type-options': 'nosniff',
  };
}
