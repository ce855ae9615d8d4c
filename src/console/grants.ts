import type { GrantKind, LiveGrant } from '../auth/index.ts';
import { splitScopes } from '../auth/scopes.ts';
import type { Context } from './options.ts';
import { PageError, type Router } from './router.ts';
import { card, chips, emptyState, linkButton, table, time } from './ui/components.ts';
import { submitButton } from './ui/forms.ts';
import { html } from './ui/html.ts';

const KINDS: Record<GrantKind, string> = {
  user: 'Authorized by a user',
  backend: 'Backend service',
  command: 'Made on the command line',
  'api-key': 'API key',
  consent: 'Standing consent',
};

const appName = (grant: LiveGrant): string => grant.clientName ?? grant.clientId;

export function grantPages(router: Router, { auth }: Context): void {
  router.get('/grants', 'user', async ({ user, form, link }) => {
    const grants = await auth.grants.list(user.admin ? {} : { user: user.name });
    const list = table('Live grants', grants, {
      App: (grant) => html`<strong>${appName(grant)}</strong> <small>${KINDS[grant.kind]}</small>`,
      User: (grant) => [grant.userName, grant.patient && html` <small>Patient/${grant.patient}</small>`],
      Scopes: (grant) => chips(splitScopes(grant.scope)),
      Given: (grant) => [
        time(grant.createdAt),
        html` <small>until ${grant.expiresAt ? time(grant.expiresAt) : 'withdrawn'}</small>`,
      ],
      Action: (grant) =>
        form(
          `/grants/${encodeURIComponent(grant.id)}/withdraw`,
          submitButton('Withdraw', { look: 'small danger', describe: `Withdraw the grant of ${appName(grant)}` }),
        ),
    });
    return {
      title: 'Grants',
      lead: `${user.admin ? 'The access that apps hold now' : 'The access that you have given to apps'}. Withdrawing a grant ends its tokens at once.`,
      body:
        grants.length > 0
          ? card('Live grants', list)
          : emptyState(
              'No app holds a grant',
              'A grant appears here when an app is allowed access, and leaves when its last token expires.',
              linkButton('Explore Apps', link('/app-gallery')),
            ),
    };
  });

  router.post('/grants/:id/withdraw', 'user', async ({ user, params, link }) => {
    const owner = user.admin ? undefined : user.name;
    if (!(await auth.grants.withdraw(params.id ?? '', { owner, by: user.name }))) {
      throw new PageError(404, 'There is no such grant. It may have ended already.');
    }
    return { redirect: link('/grants'), message: 'The grant was withdrawn, and its tokens no longer work.' };
  });
}
