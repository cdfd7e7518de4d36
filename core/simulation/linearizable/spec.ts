import * as check from '../../check.js';
import { mustBe, show } from '../../show.js';
import type { Scenario } from '../simulation.js';

/** As much of a fast-check arbitrary as tells its type, so that one from any copy of fast-check fits. */
interface ArbitraryOf<T> {
  generate(random: never, bias: never): { readonly value: T };
}

/** TypeScript checks a spec once before it has inferred the object from `create`. Until then the result is `Any`. */
type ArgumentsOf<Method, Any> = unknown extends Method
  ? Any
  : Method extends (...args: infer Args) => unknown
    ? Args
    : never;
/** `fc.constant([])` may have the type `never[]`. */
type Generated<Args> = Readonly<Args> | ([] extends Args ? readonly never[] : never);

/** What `checkLinearizable` checks: an object of type `T`, by its methods `K`. */
export interface LinearizableSpec<T, K extends keyof T = keyof T> {
  /** Makes the object, with all its state, anew for each run. It may be async. */
  create: Scenario<T>;
  /** The methods to call, each with a fast-check arbitrary of the list of its arguments. */
  operations: { [Name in K]: ArbitraryOf<Generated<ArgumentsOf<T[Name], unknown[]>>> };
  /** Makes an object that gives the right results when it is called one call at a time. Default: `create`. */
  model?: Scenario<{ [Name in NoInfer<K>]: (...args: ArgumentsOf<T[Name], never[]>) => unknown }> | undefined;
}

export type Subject = Record<string, (...args: unknown[]) => unknown>;
export type Spec = LinearizableSpec<Subject>;

const checkArbitrary = check.that(
  'a fast-check arbitrary of its arguments, such as fc.tuple(fc.nat()) or fc.constant([])',
  (value) => ['generate', 'shrink', 'canShrinkWithoutContext'].every((key) => typeof Object(value)[key] === 'function'),
);

function checkOperations(operations: unknown, name: string): void {
  if (typeof operations !== 'object' || Array.isArray(operations) || Object.keys(operations ?? {}).length === 0) {
    throw new TypeError(mustBe(name, 'an object that names a method or more, as { get: fc.constant([]) }', operations));
  }
  for (const [method, arbitrary] of Object.entries(operations as object))
    checkArbitrary(arbitrary, `${name}.${method}`);
}

export function checkSpec(spec: unknown): asserts spec is Spec {
  check.options(spec ?? null, { create: check.callable, operations: checkOperations, model: check.callable }, 'spec');
  check.callable((spec as Spec).create, 'spec.create');
  checkOperations((spec as Spec).operations, 'spec.operations');
}

/** The error for an object that lacks one of the operations, if it does. */
export function missingMethod(spec: Spec, maker: 'create' | 'model', made: unknown): TypeError | undefined {
  const missing = Object.keys(spec.operations).find((name) => typeof (made as Subject)?.[name] !== 'function');
  if (missing === undefined) return undefined;
  return new TypeError(`"operations" names "${missing}", but "${maker}" gave ${show(made)}, which has no such method.`);
}
