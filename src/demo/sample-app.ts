import type { ClientInput } from '../auth/index.ts';

/** assets/demo/launch.js names it too. */
export const SAMPLE_APP_ID = 'brazier-sample-app';
export const SAMPLE_APP_PATH = '/sample-app';

export const sampleApp = (baseUrl: string): ClientInput => ({
  name: 'Vital Signs',
  type: 'public',
  scope: 'openid fhirUser launch launch/patient launch/encounter offline_access patient/*.rs',
  redirectUris: [`${baseUrl}${SAMPLE_APP_PATH}/index.html`],
  launchUri: `${baseUrl}${SAMPLE_APP_PATH}/launch`,
  logoUri: `${baseUrl}${SAMPLE_APP_PATH}/logo.svg`,
});

/** The sample app's files, by the path at which each is served. */
export const SAMPLE_APP_FILES = {
  '/sample-app/index.html': ['#assets/demo/index.html'],
  '/sample-app/launch': ['#assets/demo/launch.html'],
  '/sample-app/launch.js': ['#assets/demo/launch.js'],
  '/sample-app/app.js': ['#assets/demo/app.js'],
  '/sample-app/vitals.js': ['#assets/demo/vitals.js'],
  '/sample-app/chart.js': ['#assets/demo/chart.js'],
  '/sample-app/app.css': ['#assets/demo/app.css'],
  '/sample-app/logo.svg': ['#assets/demo/logo.svg'],
  '/sample-app/fhir-client.pure.min.js': ['#dist/vendor/fhir-client.pure.min.js'],
  '/sample-app/fhir-client.pure.min.js.LICENSE.txt': ['#dist/vendor/fhir-client.pure.min.js.LICENSE.txt'],
} as const;
