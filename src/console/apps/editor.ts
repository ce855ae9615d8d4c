/** Writing an App, as the JSON that the API takes. */
import { parseJson } from '../../fhir/json.ts';
import { FhirError, fhirError, invalid } from '../../fhir/outcome.ts';
import type { WriteRequest } from '../../fhir/request.ts';
import { isResource } from '../../fhir/resource.ts';
import type { WrittenResponse } from '../../fhir/response.ts';
import type { Answer, Router } from '../router.ts';
import { actions, type FormValues, hiddenFields, submitButton, textField } from '../ui/forms.ts';
import { type Content, html } from '../ui/html.ts';
import type { Page } from '../ui/layout.ts';
import type { Visit } from '../visit.ts';
import { appPage, refusal } from './frame.ts';
import { overviewPage, secretsCard } from './overview.ts';
import { APPS, type AppPagesOptions, appOf, pathOf, type ShownApp, send } from './records.ts';

const NEW = `${APPS}/-/new`;

const STARTER = {
  resourceType: 'App',
  name: 'Patient summary',
  operations: [
    { name: 'summary', type: 'read', resourceType: 'Patient', handler: { type: 'internal', name: 'patient-summary' } },
    {
      name: 'greeting',
      type: 'read',
      resourceType: 'Patient',
      handler: {
        type: 'javascript',
        code: "function (patient) { return { text: 'Hello, ' + patient.name[0].given[0] } }",
      },
    },
  ],
  widgets: [{ title: 'Summary', operation: 'summary' }],
};

/** Without `app`, it is for a new one. */
function editorPage(visit: Visit, app: ShownApp | undefined, values: FormValues, faults?: Content): Page {
  const hint = html`A value shown as <code>********</code> stays as it is stored.`;
  const form = visit.form(app ? pathOf(app, '/edit') : NEW, [
    hiddenFields({ version: values.version }),
    textField({ values }, { name: 'json', label: 'App resource', rows: 26, code: true, hint: app && hint }),
    actions(submitButton('Save App', { look: 'primary' })),
  ]);
  const body = [faults, html`<div class="card">${form}</div>`];
  if (app) return appPage(visit, app, 'Edit', body);
  const lead = 'Saving checks handlers, filters and names. An active App works as soon as it is saved.';
  return { title: 'New App', lead, back: { label: 'Apps', path: APPS }, body };
}

function requestOf({ json = '', version }: FormValues, app: ShownApp | undefined): WriteRequest {
  const resource = parseJson(json, { comments: true });
  if (!isResource(resource) || resource.resourceType !== 'App') throw invalid('The JSON needs "resourceType": "App"');
  const update = { kind: 'update', type: 'App', resource } as const;
  if (app) return { ...update, id: app.id, resource: { id: app.id, ...resource }, ifMatch: version };
  return typeof resource.id === 'string'
    ? { ...update, id: resource.id, mustCreate: true }
    : { ...update, kind: 'create' };
}

/** The API's words for a failed precondition speak of headers. */
function inPlainWords(error: FhirError, app: ShownApp | undefined): FhirError {
  if (error.status !== 412) return error;
  const changed = 'The App was changed while you edited it. Saving again replaces that change.';
  return fhirError(409, 'conflict', app ? changed : 'Another App has this id. Choose another, or leave it out.');
}

export function editorPages(router: Router, options: AppPagesOptions): void {
  async function save(visit: Visit, app?: ShownApp): Promise<Answer> {
    try {
      const { json = '' } = (await send(options, visit, requestOf(visit.fields, app))) as WrittenResponse;
      const saved: ShownApp = JSON.parse(json);
      if (!saved.secret?.startsWith('whsec_'))
        return { redirect: visit.link(pathOf(saved)), message: 'The App is saved.' };
      return await overviewPage(
        options,
        visit,
        saved,
        secretsCard('The App is saved', [['Signing secret', saved.secret]]),
      );
    } catch (error) {
      if (!(error instanceof FhirError)) throw error;
      const shown = inPlainWords(error, app);
      const values = error.status === 412 ? { ...visit.fields, version: app?.meta.versionId } : visit.fields;
      return { ...editorPage(visit, app, values, refusal(shown)), status: shown.status };
    }
  }

  router.get(NEW, 'admin', (visit) => editorPage(visit, undefined, { json: JSON.stringify(STARTER, null, 2) }));
  router.post(NEW, 'admin', (visit) => save(visit));

  router.get(`${APPS}/:id/edit`, 'admin', async (visit) => {
    const app = await appOf(options, visit);
    const { meta, ...content } = app;
    return editorPage(visit, app, { json: JSON.stringify(content, null, 2), version: meta.versionId });
  });
  router.post(`${APPS}/:id/edit`, 'admin', async (visit) => save(visit, await appOf(options, visit)));
}
