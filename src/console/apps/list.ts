import type { Router } from '../router.ts';
import { badge, card, emptyState, linkButton, table } from '../ui/components.ts';
import { html } from '../ui/html.ts';
import { statusBadge } from './frame.ts';
import { APPS, type AppPagesOptions, listApps, pathOf } from './records.ts';

const TITLE = { title: 'Apps', lead: 'Custom operations, and reactions to changes in the data.' };

export function listPage(router: Router, options: AppPagesOptions): void {
  router.get(APPS, 'admin', async (visit) => {
    if (!options.config()['apps.enabled']) {
      return { ...TITLE, body: emptyState('Apps are off', html`Set <code>apps.enabled = true</code> and restart.`) };
    }
    const rows = [];
    for (const app of await listApps(options, visit)) rows.push({ app, ...(await options.apps.deliveries(app.id)) });
    const list = table('Apps', rows, {
      Name: ({ app }) =>
        html`<a href="${visit.link(pathOf(app))}"><strong>${app.name}</strong></a> <small>${app.version}</small>`,
      Status: ({ app }) => statusBadge(app.status),
      Operations: ({ app }) => app.operations?.length ?? 0,
      Subscriptions: ({ app }) => app.subscriptions?.length ?? 0,
      Deliveries: ({ queued, failed }) => [`${queued} queued `, failed > 0 && badge(`${failed} failed`, 'bad')],
    });
    const advice = html`Start from the one that New App offers, or from those in <code>examples/apps</code>.`;
    return {
      ...TITLE,
      actions: linkButton('New App', visit.link('/apps/-/new'), { primary: true }),
      body: rows.length > 0 ? card('All Apps', list) : emptyState('No Apps yet', advice),
    };
  });
}
