import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { textField } from './forms.ts';
import { attributes, html, webUrl } from './html.ts';

describe('templates', () => {
  it('let no text become markup, and lose none of it', () => {
    const ENTITIES = { '&lt;': '<', '&gt;': '>', '&quot;': '"', '&#39;': "'", '&amp;': '&' };
    const text = fc.string({ unit: fc.constantFrom(...'<>&"\' a;#', '&lt;') });
    fc.assert(
      fc.property(text, (value) => {
        const markup = String(html`${value}`);
        expect(markup).not.toMatch(/[<>"']/);
        expect(markup.replace(/&[^;]+;/g, (entity) => ENTITIES[entity])).toBe(value);
      }),
      { seed: 1 },
    );
  });

  it('nest templates and lists, and leave out what is absent', () => {
    expect(String(html`<p>${[html`<b>${'<i>'}</b>`, [0, false, null, undefined]]}</p>`)).toBe(
      '<p><b>&lt;i&gt;</b>0</p>',
    );
    expect(String(html`<a${attributes({ title: '"', hidden: true, id: undefined, open: false })}>`)).toBe(
      '<a title="&quot;" hidden>',
    );
  });

  it('escape an object that only looks like markup', () => {
    expect(String(html`${{ markup: '<b>', toString: () => '<b>' }}`)).toBe('&lt;b&gt;');
  });

  it.each(['javascript:alert(1)', ' JaVa\nScript:alert(1)', 'data:text/html,x', '//app.example', ''])(
    'link to no %j',
    (address) => {
      expect(webUrl(address)).toBeUndefined();
    },
  );

  it('tie a field to its error, and never send a password back', () => {
    const state = { values: { word: 'hunter2' }, errors: { word: 'Too short' } };
    expect(String(textField(state, { name: 'word', label: 'Word' }))).toMatch(
      /value="hunter2".*aria-invalid="true" aria-describedby="word-error"/,
    );
    expect(String(textField(state, { name: 'word', label: 'Word', type: 'password' }))).not.toContain('hunter2');
  });
});
