/**
 * A plain FHIR client: `get(path, headers)`, `post(path, body, headers)` and so on.
 * Each gives `{ status, headers, text, body }`, where `body` is the parsed JSON if there is any.
 */
export function fhirClient(base: string, token?: string) {
  async function send(method, path, content = undefined, headers = {}) {
    const raw = content === undefined || typeof content === 'string' || content instanceof Uint8Array;
    const reply = await fetch(/^https?:/.test(path) ? path : `${base}/${path}`, {
      method,
      headers: {
        ...(token && { authorization: `Bearer ${token}` }),
        ...(content !== undefined && { 'content-type': 'application/fhir+json' }),
        ...Object.fromEntries(new Headers(headers)),
      },
      body: raw ? content : JSON.stringify(content),
    });
    const text = await reply.text();
    const isJson = text !== '' && /[/+]json\b/.test(reply.headers.get('content-type') ?? '');
    return { status: reply.status, headers: reply.headers, text, body: isJson ? JSON.parse(text) : undefined };
  }
  return {
    token,
    send,
    get: (path, headers) => send('GET', path, undefined, headers),
    delete: (path, headers) => send('DELETE', path, undefined, headers),
    post: (path, body, headers) => send('POST', path, body, headers),
    put: (path, body, headers) => send('PUT', path, body, headers),
    patch: (path, body, headers) => send('PATCH', path, body, headers),
  };
}
