/** Compiles the common forms of FHIRPath to closures, which count their work so that they can run in the server. */
import { interned, type Slot } from '../layout.ts';
import { isA, Node } from '../node.ts';
import { type Apply, FUNCTIONS, flatten } from './functions.ts';
import { OPERATORS } from './operators.ts';
import { parseExpression, type Syntax } from './parse.ts';
import { asItems, DEFERRED, EMPTY, type Evaluate, type Item, type Items, single, spend } from './values.ts';

const constant =
  (items: Items): Evaluate =>
  () =>
    items;

const deferred: Evaluate = () => {
  throw DEFERRED;
};

const VARIABLES = new Map<string, Evaluate>([
  ['$this', (self) => self],
  ['%context', (_, scope) => [scope.context]],
  ['%resource', (_, scope) => [scope.context.resource]],
  ['%rootResource', (_, scope) => [scope.context.rootResource]],
  ['%ucum', constant(['http://unitsofmeasure.org'])],
  ['%sct', constant(['http://snomed.info/sct'])],
  ['%loinc', constant(['http://loinc.org'])],
]);

/** An expression with a part that is not compiled throws `DEFERRED` if it reaches that part. */
export function compile(expression: string): Evaluate {
  try {
    return build(parseExpression(expression));
  } catch (error) {
    const failure = new Error(`it does not parse: ${(error as Error).message}`);
    return () => {
      throw failure;
    };
  }
}

function build(syntax: Syntax): Evaluate {
  switch (syntax.kind) {
    case 'literal':
      return constant(syntax.value === undefined ? EMPTY : [syntax.value]);
    case 'moment':
      return syntax.text.includes('T') ? deferred : constant([new Node('date', syntax.text)]);
    case 'quantity':
      return deferred;
    case 'variable':
      return VARIABLES.get(syntax.name) ?? canonicalVariable(syntax.name);
    case 'operator':
      return OPERATORS.get(syntax.name)?.(build(syntax.left), build(syntax.right)) ?? deferred;
    case 'member':
      return buildMember(interned(syntax.name), syntax.input && build(syntax.input));
    case 'call': {
      const typeFunction = buildTypeFunction(syntax.name, syntax.args[0]);
      const apply = typeFunction ?? FUNCTIONS.get(`${syntax.name}/${syntax.args.length}`);
      if (!apply) return deferred;
      const args = typeFunction ? [] : syntax.args.map(build);
      const input = syntax.input && build(syntax.input);
      return (self, scope) => apply(input ? input(self, scope) : self, scope, args, self);
    }
  }
}

function canonicalVariable(name: string): Evaluate {
  const [, kind, id] = /^%(vs|ext)-(.+)/.exec(name) ?? [];
  return id ? constant([`http://hl7.org/fhir/${kind === 'vs' ? 'ValueSet' : 'StructureDefinition'}/${id}`]) : deferred;
}

function buildMember(name: string, input: Evaluate | undefined): Evaluate {
  // An expression may start with the type of its context.
  if (!input && /^[A-Z]/.test(name)) return (self) => self.filter((item) => hasType(item, name));
  // Guides also name a choice by its JSON key, as in `valueString`.
  const mayBeKey = /[A-Z]/.test(name);
  const hasKey = ({ key }: Slot) => key === name;
  function childrenOf(item: Item): Items {
    if (!(item instanceof Node)) return EMPTY;
    const children = item.named(name);
    if (children.length > 0) return children;
    if (name === 'value' && item.slot?.isPrimitive) return item.value === undefined ? EMPTY : [item];
    const slot = mayBeKey ? item.layout().slots.find(hasKey) : undefined;
    return slot && item.object?.[name] !== undefined ? item.named(slot.name) : EMPTY;
  }
  return (self, scope) => {
    const items = input ? input(self, scope) : self;
    const first = items[0];
    if (first === undefined) return EMPTY;
    if (items.length > 1) return flatten(items, scope, childrenOf);
    const children = childrenOf(first);
    spend(scope, 1 + children.length);
    return children;
  };
}

/** Authors write FHIRPath's own types for FHIR's primitives, as in `answer is Boolean` and `$this is DateTime`. */
const SYSTEM_TYPE = /^(?:Boolean|String|Integer|Decimal|Date|DateTime|Time)$/;

function hasType(item: Item, type: string): boolean {
  if (item instanceof Node)
    return (
      isA(item.type, type) || (SYSTEM_TYPE.test(type) && isA(item.type, type.charAt(0).toLowerCase() + type.slice(1)))
    );
  if (typeof item === 'number') return type === (Number.isInteger(item) ? 'Integer' : 'Decimal');
  return type === (typeof item === 'string' ? 'String' : 'Boolean');
}

function buildTypeFunction(name: string, type: Syntax | undefined): Apply | undefined {
  if (type?.kind !== 'member') return undefined;
  if (name === 'as' || name === 'ofType') return (input) => input.filter((item) => hasType(item, type.name));
  if (name !== 'is') return undefined;
  return (input) => {
    const item = single(input);
    return item === undefined ? EMPTY : asItems(hasType(item, type.name));
  };
}
