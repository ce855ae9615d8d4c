/** The readable view of a resource of any type. It leaves out no element, including those that R4 does not know. */

import { moment } from '../../fhir/clinical/dates.ts';
import { joined } from '../../fhir/clinical/words.ts';
import { propertiesOf } from '../../fhir/definitions.ts';
import { isObject, isResource, type Json, type JsonObject } from '../../fhir/resource.ts';
import { capitalized } from '../../text/capitalized.ts';
import { type Content, html } from '../ui/html.ts';
import type { Visit } from '../visit.ts';
import { counted } from './frame.ts';
import { referenceLink } from './json-view.ts';
import { amountOf, textOf } from './words.ts';

/** A data type that fits on a line. It is used only for a value that has no other elements than these. */
interface Brief {
  keys: readonly string[];
  show(value: JsonObject, visit: Visit): Content;
}

const aside = (...parts: (Json | undefined)[]): Content => {
  const text = joined(' · ', parts.map(textOf));
  return text && html` <small>${text}</small>`;
};

const all = (...values: (Json | undefined)[]): (string | undefined)[] => values.flat().map(textOf);

const QUANTITY: Brief = { keys: ['value', 'comparator', 'unit', 'system', 'code', 'currency'], show: amountOf };

const BRIEF: Record<string, Brief> = {
  ...Object.fromEntries(['Quantity', 'Age', 'Duration', 'Count', 'Distance', 'Money'].map((type) => [type, QUANTITY])),
  Coding: {
    keys: ['system', 'code', 'display', 'version'],
    show: ({ display, code, system, version }) => [textOf(display ?? code), aside(display && code, system, version)],
  },
  CodeableConcept: {
    keys: ['coding', 'text'],
    show: ({ text, coding = [] }, visit) => {
      const codings = [coding].flat();
      const isRepeated = codings.some((each) => textOf(each) === text);
      return [text && !isRepeated && html`<div>${textOf(text)}</div>`, valueView(visit, 'Coding', codings)];
    },
  },
  Reference: {
    keys: ['reference', 'display', 'type'],
    show({ reference, display, type }, visit) {
      const href = typeof reference === 'string' && referenceLink(visit, reference);
      const label = textOf(display ?? reference);
      return [href ? html`<a href="${href}">${label}</a>` : label, aside(display && reference, type)];
    },
  },
  HumanName: {
    keys: ['use', 'family', 'given', 'prefix', 'suffix'],
    show: ({ prefix, given, family, suffix, use }) => [joined(' ', all(prefix, given, family, suffix)), aside(use)],
  },
  Address: {
    keys: ['use', 'line', 'city', 'district', 'state', 'postalCode', 'country'],
    show: ({ line, city, district, state, postalCode, country, use }) => [
      joined(', ', all(line, city, district, state, postalCode, country)),
      aside(use),
    ],
  },
  Identifier: {
    keys: ['use', 'type', 'system', 'value'],
    show: ({ value, type, system, use }) => [textOf(value), aside(type, system, use)],
  },
  ContactPoint: {
    keys: ['use', 'system', 'value'],
    show: ({ value, system, use }) => [textOf(value), aside(system, use)],
  },
};

/** `birthDate` as "Birth date". */
function labelOf(key: string): string {
  const words = key.replace(/^_(.*)/, '$1 (more)').replace(/(?<=[a-z])[A-Z]/g, (letter) => ` ${letter.toLowerCase()}`);
  return capitalized(words);
}

const ENTITIES: Record<string, string> = { lt: '<', gt: '>', amp: '&', quot: '"', apos: "'" };

function primitiveView(visit: Visit, type: string, text = ''): Content {
  const href = type === 'url' && referenceLink(visit, text);
  if (href) return html`<a href="${href}">${text}</a>`;
  if (type === 'base64Binary') return `${counted(Buffer.byteLength(text, 'base64'), 'byte')} of data`;
  // A narrative is someone else's markup, so only its words are shown.
  if (type === 'xhtml')
    return text.replace(/<[^<>]*>/g, ' ').replace(/&(lt|gt|amp|quot|apos);/g, (_, name) => ENTITIES[name] ?? '');
  return type === 'dateTime' || type === 'instant' ? moment(text, visit.timeZone) : text;
}

function valueView(visit: Visit, type: string, value: Json | undefined): Content {
  if (Array.isArray(value)) return value.map((item) => html`<div class="item">${valueView(visit, type, item)}</div>`);
  if (!isObject(value)) return primitiveView(visit, type, textOf(value));
  const brief = BRIEF[type];
  if (brief && Object.keys(value).every((key) => brief.keys.includes(key))) return brief.show(value, visit);
  return elementsView(visit, isResource(value) ? value.resourceType : type, value);
}

export function elementsView(visit: Visit, type: string, object: JsonObject): Content {
  // Extensions come first in JSON, where they would push the main facts out of view. A modifierExtension stays put.
  const entries = Object.entries(object).sort(([a], [b]) => Number(a === 'extension') - Number(b === 'extension'));
  const rows = entries.map(([key, value]) => {
    const property = propertiesOf(type).get(key);
    const view = valueView(visit, property?.type ?? 'Element', value);
    return html`<div><dt>${labelOf(property?.element.name ?? key)}</dt><dd>${view}</dd></div>`;
  });
  return html`<dl class="elements">${rows}</dl>`;
}
