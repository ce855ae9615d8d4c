// The concepts and filters of value sets and code systems.
import type { Token } from '../../syntax/tokens.ts';
import type { Entity } from '../../syntax/tree.ts';
import { type Context, placeIn } from '../check.ts';
import type { Rule } from '../expand.ts';

const OPERATORS = 'is-a descendent-of is-not-a regex in not-in generalizes exists child-of descendent-leaf'.split(' ');

export function checkTerminology(entity: Entity, context: Context): void {
  if (entity.kind !== 'ValueSet' && entity.kind !== 'CodeSystem') return;
  for (const rule of context.project.expansionOf(entity).rules) {
    const { kind } = rule.statement;
    if (kind === 'includeCodes') checkFilters(rule, context);
    else if (kind === 'includeConcept' || kind === 'concept') checkSystem(rule, entity, context);
  }
}

function checkSystem(rule: Rule, entity: Entity, { report }: Context): void {
  const { tokens } = rule.statement;
  const code = tokens.find(({ kind }) => kind === 'code') as Token;
  const systems = Number(!code.text.startsWith('#')) + Number(tokens.some(({ kind }) => kind === 'system'));
  const fail = (message: string) => report('correctness/invalid-concept', placeIn(rule, code), message);
  if (entity.kind === 'CodeSystem') {
    if (systems > 0) fail("A code system's own concepts name no system; write #code.");
  } else if (systems !== 1) fail('Name the system once: as SYSTEM#code, or as "#code from system SYSTEM".');
}

function checkFilters(rule: Rule, { report }: Context): void {
  const { tokens } = rule.statement;
  const where = tokens.findIndex(({ kind }) => kind === 'where');
  for (let at = where + 2; where > 0 && at < tokens.length; at++) {
    const operator = tokens[at] as Token;
    const follows = at === where + 2 || tokens[at - 2]?.kind === 'and';
    if (!follows || operator.kind !== 'word') continue;
    if (OPERATORS.includes(operator.text.toLowerCase().replace('descendant', 'descendent'))) continue;
    const message = `A filter's operator is one of =, ${OPERATORS.join(', ')}; not ${operator.text}.`;
    report('correctness/invalid-concept', placeIn(rule, operator), message);
  }
}
