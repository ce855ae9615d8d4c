const { baseUrl, clientId, redirectUri } = document.getElementById('swagger').dataset;

// Authorize ends in a window at the base URL, which can hand its code only to a page of the same origin.
if (location.origin !== new URL(baseUrl).origin) location.replace(`${baseUrl}/apidocs`);

const dark = matchMedia('(prefers-color-scheme: dark)');
dark.onchange = () => document.documentElement.classList.toggle('dark-mode', dark.matches);
dark.onchange();

// The console registers this page's client on the way to the authorization endpoint.
const authPopup = (open) => (url, flow) => open(`${baseUrl}/apidocs/authorize${new URL(url).search}`, flow);

SwaggerUIBundle({
  dom_id: '#swagger',
  url: `${baseUrl}/apidocs/openapi.json`,
  oauth2RedirectUrl: redirectUri,
  validatorUrl: null,
  defaultModelsExpandDepth: -1,
  syntaxHighlight: false,
  plugins: [() => ({ statePlugins: { auth: { wrapActions: { authPopup } } } })],
}).initOAuth({
  clientId,
  scopes: 'openid fhirUser user/*.rs',
  usePkceWithAuthorizationCodeGrant: true,
  additionalQueryStringParams: { aud: `${baseUrl}/fhir` },
});

// Swagger UI leaves some controls without a name, and names others by words that they do not show.
const NAMES = {
  '.close-modal': 'Close the dialog',
  '#servers': 'Server',
  '.modal-btn.authorize': 'Authorize',
  '.body-param__text': 'Request body',
  '.parameters select': 'Value',
  '.copy-to-clipboard button': 'Copy',
};

let dialog = null;

new MutationObserver(() => {
  // The Authorize dialog opens with its last field in focus, and so scrolled past the first way to sign in.
  if (dialog !== document.querySelector('.modal-ux')) {
    dialog = document.querySelector('.modal-ux');
    dialog?.querySelector('.close-modal').focus();
    dialog?.querySelector('.modal-ux-content').scrollTo(0, 0);
  }
  for (const [selector, name] of Object.entries(NAMES)) {
    for (const control of document.querySelectorAll(selector)) control.ariaLabel = name;
  }
  for (const block of document.querySelectorAll('pre.microlight, pre.curl')) block.tabIndex = 0;
}).observe(document.getElementById('swagger'), { childList: true, subtree: true });
