/** What all pages of one App share. */

import type { Status } from '../../apps/index.ts';
import type { FhirError } from '../../fhir/outcome.ts';
import { capitalized } from '../../text/capitalized.ts';
import { badge, notice, type Tone } from '../ui/components.ts';
import { attributes, type Content, type Html, html } from '../ui/html.ts';
import type { Page } from '../ui/layout.ts';
import type { Visit } from '../visit.ts';
import { APPS, pathOf, type ShownApp } from './records.ts';

const TABS = { Overview: '', Edit: '/edit', Try: '/try', Logs: '/logs', Deliveries: '/deliveries' };
const TONES: Record<Status, Tone> = { active: 'good', draft: 'neutral', inactive: 'warn', retired: 'bad' };

export const statusBadge = (status: Status): Html => badge(capitalized(status), TONES[status]);

export const milliseconds = (ms: number): string => `${ms < 10 ? ms.toFixed(1) : Math.round(ms)}\u00a0ms`;

export const refusal = ({ issues }: FhirError): Content => issues.map(({ diagnostics }) => notice('bad', diagnostics));

export function appPage({ link }: Visit, app: ShownApp, tab: keyof typeof TABS, body: Content): Page {
  const tabs = Object.entries(TABS).map(
    ([label, below]) =>
      html`<a href="${link(pathOf(app, below))}"${attributes({ 'aria-current': label === tab && 'page' })}>${label}</a>`,
  );
  return {
    title: app.name,
    lead: [statusBadge(app.status), ' ', app.description],
    back: { label: 'Apps', path: APPS },
    address: link(pathOf(app, TABS[tab])),
    body: [html`<nav class="tabs" aria-label="This App">${tabs}</nav>`, body],
  };
}
