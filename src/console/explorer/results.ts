import { parseJson } from '../../fhir/json.ts';
import { isObject, type JsonObject, type ResourceVersion } from '../../fhir/resource.ts';
import { table } from '../ui/components.ts';
import { type Content, type Html, html } from '../ui/html.ts';
import type { Visit } from '../visit.ts';
import { resourcePath } from './context.ts';
import { referenceLink } from './json-view.ts';
import { amountOf, dateOf, modifierBadges, nameOf, textOf } from './words.ts';

type Row = Pick<ResourceVersion, 'type' | 'id'> & { content: JsonObject };

function resultOf({ valueQuantity, valueCodeableConcept, valueString }: JsonObject): string | undefined {
  return isObject(valueQuantity) ? amountOf(valueQuantity) : textOf(valueCodeableConcept ?? valueString);
}

function subjectOf(visit: Visit, { subject, patient }: JsonObject): Content {
  const about = subject ?? patient;
  const href = isObject(about) && typeof about.reference === 'string' && referenceLink(visit, about.reference);
  return href ? html`<a href="${href}">${textOf(about)}</a>` : textOf(about);
}

/** Resources of any types, a row for each. A column that would be empty is left out. */
export function resourceTable(visit: Visit, label: string, resources: readonly ResourceVersion[]): Html {
  const { link, timeZone } = visit;
  const rows = resources.map(({ type, id, json }): Row => ({ type, id, content: parseJson(json) as JsonObject }));
  const optional: Record<string, (row: Row) => Content> = {
    Value: ({ content }) => resultOf(content),
    Status: ({ content }) => textOf(content.status ?? content.clinicalStatus),
    Subject: ({ content }) => subjectOf(visit, content),
    Date: ({ content }) => dateOf(content, timeZone) && html`<span class="date">${dateOf(content, timeZone)}</span>`,
  };
  return table(label, rows, {
    Resource({ type, id, content }) {
      const name = nameOf(type, content);
      return html`<a href="${link(resourcePath(type, id))}">${name ?? `${type}/${id}`}</a>${modifierBadges(type, content, timeZone)}${name && html`<small>${type}/${id}</small>`}`;
    },
    ...Object.fromEntries(Object.entries(optional).filter(([, cell]) => rows.some(cell))),
  });
}
