/** `brazier/extension`: the spec types, and shorthands that return those specs as plain data. */
import type {
  AccessorSpec,
  ArgumentKinds,
  Attributes,
  Callable,
  CallContext,
  ClassSpec,
  ConstantSpec,
  Extension,
  FunctionSpec,
  Json,
  MethodSpec,
  ModuleSpec,
  NamespaceSpec,
  Parameter,
  Target,
  ValueSpec,
} from './specs.ts';

export type * from './specs.ts';

/** `name: kind`, `name?: kind` or `...name: kind`, and then perhaps ` as TypeScriptType`. */
export type ParameterText = `${string}: ${keyof ArgumentKinds}${'' | ` as ${string}`}`;

type ValueOf<Text> = Text extends `${infer Kind} as ${string}`
  ? ValueOf<Kind>
  : ArgumentKinds[Text & keyof ArgumentKinds];

type Argument<Text> = Text extends `${infer Name}: ${infer Kind}`
  ? Name extends `...${string}`
    ? ValueOf<Kind>[]
    : ValueOf<Kind> | (Name extends `${string}?` ? undefined : never)
  : never;

type Arguments<Params extends readonly ParameterText[]> = { [Index in keyof Params]: Argument<Params[Index]> };

export interface Signature<Params extends readonly ParameterText[]> {
  doc?: string;
  params?: Params;
  /** A TypeScript type; `void` by default. */
  returns?: string;
  permission?: string;
  async?: boolean;
  attributes?: Attributes;
}

const BUILT_IN: Attributes = { writable: true, enumerable: false, configurable: true };
const READ_ONLY: Attributes = { writable: false, enumerable: true, configurable: false };
const SIGNATURE_KEYS = ['doc', 'params', 'returns', 'permission', 'async', 'attributes'];
const PARAMETER = /^(\.\.\.)?(\w+)(\?)?: (string|number|boolean|json|bytes|text|printed|handle)(?: as (.+))?$/;

function parameter(text: string): Parameter {
  const [, rest, name, optional, kind, type] = PARAMETER.exec(text) ?? [];
  if (!name) throw new TypeError(`"${text}" is no parameter; write "name: kind", such as "id: string"`);
  return { name, kind: kind as Parameter['kind'], optional: Boolean(optional), rest: Boolean(rest), type };
}

function callable(signature: Signature<readonly ParameterText[]>, target: unknown): Callable {
  // A misspelled `permission` would otherwise leave the function open to all.
  const unknown = Object.keys(signature).find((key) => !SIGNATURE_KEYS.includes(key));
  if (unknown) throw new TypeError(`a signature has no "${unknown}"; use ${SIGNATURE_KEYS.join(', ')}`);
  const params = (signature.params ?? []).map(parameter);
  const arity = params.filter(({ optional, rest }) => !optional && !rest).length;
  return { arity, params, permission: signature.permission, async: signature.async, target: target as Target };
}

function signed(name: string, signature: Signature<readonly ParameterText[]>, target: unknown) {
  const { doc, attributes = BUILT_IN, returns = 'void' } = signature;
  return { name, doc, attributes, returns, ...callable(signature, target) };
}

/** A function: a global, a member of a namespace or module, or a static member of a class. */
export function defineFunction<const Params extends readonly ParameterText[] = []>(
  name: string,
  signature: Signature<Params>,
  target: (cx: CallContext, ...args: Arguments<Params>) => unknown,
): FunctionSpec {
  return { kind: 'function', ...signed(name, signature, target) };
}

/** A method of a class. `self` is what the class's target returned. */
export function defineMethod<Self, const Params extends readonly ParameterText[] = []>(
  name: string,
  signature: Signature<Params>,
  target: (cx: CallContext, self: Self, ...args: Arguments<Params>) => unknown,
): MethodSpec {
  return { kind: 'method', ...signed(name, signature, target) };
}

/** A property of a class's instances. An assigned value reaches `set` as text. */
export function defineAccessor<Self>(
  name: string,
  type: string,
  get: (cx: CallContext, self: Self) => unknown,
  set?: (cx: CallContext, self: Self, value: string) => void,
): AccessorSpec {
  const setter = set && callable({ params: ['value: text'] }, set);
  return { kind: 'accessor', name, type, attributes: BUILT_IN, get: callable({}, get), set: setter };
}

export function defineConstant(name: string, value: Json): ConstantSpec {
  return { kind: 'constant', name, value, attributes: READ_ONLY };
}

/** A class. `construct` returns an instance's host state. */
export function defineClass<const Params extends readonly ParameterText[] = []>(
  name: string,
  signature: Omit<Signature<Params>, 'returns' | 'async'>,
  construct: (cx: CallContext, ...args: Arguments<Params>) => object,
  members: ClassSpec['members'],
): ClassSpec {
  const { doc, attributes = BUILT_IN } = signature;
  return { kind: 'class', name, doc, attributes, ...callable(signature, construct), members };
}

/** An object that groups members, as `console` does. */
export function defineNamespace(name: string, members: readonly ValueSpec[]): NamespaceSpec {
  return { kind: 'namespace', name, attributes: BUILT_IN, members };
}

/** A module that handlers import. It exports each member by name, and all of them as its default. */
export function defineModule(name: string, members: readonly ValueSpec[]): ModuleSpec {
  return { kind: 'module', name, members };
}

export function defineExtension(name: string, surfaces: Extension['surfaces']): Extension {
  return { name, surfaces };
}
