/** Apps' panels on a patient's page. Each is a frame with no origin, so it can reach neither the page nor its cookies. */

import { FhirError, notFound } from '../../fhir/outcome.ts';
import { isObject, isSafeId, type Json, stringifyJson } from '../../fhir/resource.ts';
import type { JsonResponse } from '../../fhir/response.ts';
import { capitalized } from '../../text/capitalized.ts';
import type { Context } from '../context.ts';
import { readingGrant } from '../patients/records.ts';
import type { Policy } from '../policy.ts';
import type { Answer, Router } from '../router.ts';
import { card, facts, notice, table } from '../ui/components.ts';
import { type Content, html } from '../ui/html.ts';
import type { Visit } from '../visit.ts';
import { APPS, type AppPagesOptions, operationRequest, pathOf } from './records.ts';

/** It holds even if the address is opened by itself. With no scripts and no requests, nothing can leave the frame. */
const INERT: Policy = {
  sandbox: '',
  'frame-ancestors': "'self'",
  'script-src': "'none'",
  'connect-src': "'none'",
  'form-action': "'none'",
  'style-src': "'self' 'unsafe-inline'",
  'img-src': 'data:',
};

const wordsOf = (key: string): string =>
  capitalized(key.replace(/(?<=[a-z])[A-Z]/g, (letter) => ` ${letter.toLowerCase()}`));

/** Any JSON, laid out for reading. */
function shown(value: Json | undefined, label: string): Content {
  if (Array.isArray(value)) {
    if (value.length === 0) return html`<span class="muted">None</span>`;
    if (!value.every(isObject)) return value.map((item, at) => [at > 0 && ', ', shown(item, label)]);
    const keys = [...new Set(value.flatMap(Object.keys))];
    return table(label, value, Object.fromEntries(keys.map((key) => [wordsOf(key), (row) => shown(row[key], key)])));
  }
  if (isObject(value))
    return facts(Object.entries(value).map(([key, item]) => [wordsOf(key), shown(item, wordsOf(key))]));
  return value === undefined || typeof value === 'string' ? value : stringifyJson(value);
}

function framed({ root }: Visit, body: Content, status = 200): Answer {
  const document = html`<!doctype html>
<html lang="en">
<head><meta charset="utf-8"><title>Widget</title><link rel="stylesheet" href="${root}/assets/console/console.css">
<style>body { padding: 1rem; background: var(--surface) }</style></head>
<body><main>${body}</main></body>
</html>`;
  return { document: document.toString(), status, policy: INERT };
}

export function widgetPage(router: Router, { apps, fhir }: AppPagesOptions, context: Context): void {
  router.get(`${APPS}/:id/widgets/:operation`, 'user', async (visit) => {
    const { id, operation = '' } = visit.params;
    const { patient = '' } = visit.query;
    const widget = apps.widgets().find((each) => each.appId === id && each.operation === operation);
    if (!widget || !isSafeId(patient)) return framed(visit, notice('bad', 'There is no such widget.'), 404);
    try {
      const grant = await readingGrant(context, visit.user);
      if (!grant) throw notFound('Patient', patient);
      const request = { ...operationRequest('Patient', patient, operation), method: 'GET' } as const;
      const { body } = (await fhir(request, grant)) as JsonResponse;
      if (isObject(body) && typeof body.html === 'string')
        return { document: `<!doctype html>${body.html}`, policy: INERT };
      return framed(visit, shown(body, widget.title));
    } catch (error) {
      if (!(error instanceof FhirError)) throw error;
      return framed(visit, notice('bad', error.message), error.status);
    }
  });
}

export function patientWidgets({ apps }: AppPagesOptions, { link, baseUrl }: Visit, patient: string): Content {
  return apps.widgets().map(({ appId, appName, title, operation = '', url }) => {
    const address = url === undefined ? undefined : new URL(url);
    address?.searchParams.set('iss', `${baseUrl}/fhir`);
    address?.searchParams.set('patient', patient);
    const source = address?.href ?? link(pathOf({ id: appId }, `/widgets/${operation}`), { patient });
    const rights = address ? 'allow-scripts allow-forms' : '';
    const frame = html`<iframe class="widget" title="${title}" src="${source}" sandbox="${rights}" referrerpolicy="no-referrer"></iframe>`;
    return card(title, frame, html`<small>${appName}</small>`);
  });
}
