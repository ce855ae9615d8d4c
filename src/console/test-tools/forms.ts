import type { Client } from '../../auth/index.ts';
import { LEADS_TO_APPS } from '../policy.ts';
import type { Answer } from '../router.ts';
import { card, emptyState, linkButton } from '../ui/components.ts';
import { actions, type FormState, radioField, selectField, submitButton, textField } from '../ui/forms.ts';
import type { Html } from '../ui/html.ts';
import type { Visit } from '../visit.ts';
import type { Tool } from './divert.ts';

export const TITLES: Record<Tool, string> = { 'test-client': 'Test Client', 'test-server': 'Test Server' };

export const secretField = (state: FormState, hint: string): Html =>
  textField(state, {
    name: 'client_secret',
    label: 'Client Secret',
    type: 'secret',
    autocomplete: 'new-password',
    hint,
  });

export const assertionField = (state: FormState): Html =>
  textField(state, {
    name: 'client_assertion',
    label: 'Client Assertion',
    rows: 2,
    code: true,
    hint: "For an asymmetric client: a JWT signed with the app's private key. Each works once.",
  });

const redirectField = (state: FormState): Html =>
  textField(state, {
    name: 'redirect_uri',
    label: 'Redirect URI',
    type: 'url',
    code: true,
    hint: 'Leave it empty for the first that the app registered.',
  });

const scopeField = (state: FormState): Html =>
  textField(state, {
    name: 'scope',
    label: 'Scopes',
    code: true,
    hint: 'Separated by spaces. Leave it empty for those that the app registered.',
  });

export function testClientPage(visit: Visit, clients: readonly Client[], state: FormState): Answer {
  const page = {
    title: TITLES['test-client'],
    lead: 'Play the part of a registered app. You give consent as a user would, then take each further step yourself.',
    policy: LEADS_TO_APPS,
  };
  if (clients.length === 0) {
    const register = linkButton('Register New App', visit.link('/app-gallery/register'), { primary: true });
    return { ...page, body: emptyState('No app to test', 'This test needs an app with a redirect URI.', register) };
  }
  const body = [
    card('The test', [
      selectField(state, {
        name: 'client_id',
        label: 'Client ID',
        choices: clients.map(({ id, name }) => ({ value: id, label: `${name} (${id})` })),
      }),
      secretField(state, 'A confidential app needs it to exchange the code. You can also give it then.'),
      radioField(state, {
        name: 'response_mode',
        label: 'Response Mode',
        choices: [
          { value: 'inline', label: 'Inline', hint: 'Show the response here.' },
          { value: 'redirect', label: 'Redirect', hint: 'Send the authorization code to the app.' },
        ],
      }),
    ]),
    card('The request', [
      scopeField(state),
      redirectField(state),
      textField(state, {
        name: 'code_verifier',
        label: 'PKCE Code Verifier',
        code: true,
        hint: 'Whoever exchanges the code needs this, so copy it before you send the code to the app.',
      }),
    ]),
    actions(submitButton('Launch Test', { look: 'primary' })),
  ];
  return { ...page, body: visit.form('/test-client', body, 'narrow') };
}

export function testServerPage(visit: Visit, state: FormState): Answer {
  const body = [
    card("The app's credentials", [
      textField(state, { name: 'client_id', label: 'Client ID', code: true, required: true, autocomplete: 'off' }),
      secretField(state, 'Leave it empty unless the app is confidential.'),
      redirectField(state),
      scopeField(state),
    ]),
    actions(
      submitButton('Initiate Authorization', { look: 'primary' }),
      submitButton('Run as a Backend Service', { name: 'grant_type', value: 'client_credentials' }),
    ),
  ];
  return {
    title: TITLES['test-server'],
    lead: 'See what this server gives an app. After your consent the code is exchanged at once, and the tokens are yours to try.',
    policy: LEADS_TO_APPS,
    body: visit.form('/test-server', body, 'narrow'),
  };
}
