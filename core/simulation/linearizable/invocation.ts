import { type Arbitrary, sample, stringify } from 'fast-check';
import { show } from '../../show.js';
import { brief } from '../calls/call.js';
import type { Spec } from './spec.js';

const isPlain = (value: unknown): boolean => Object(value) !== value && typeof value !== 'symbol';

/** A method with its arguments. These are kept as the way to generate them, which a replay string can hold. */
export class Invocation {
  /** As the user would write it. */
  readonly text: string;
  /** The same for invocations that surely do the same. */
  readonly key: string;
  private readonly plainArgs: unknown[] | undefined;

  private constructor(
    private readonly spec: Spec,
    readonly method: string,
    /** A seed, and then which of the simpler values was taken at each step of shrinking. */
    readonly origin: readonly number[],
    args: unknown[],
  ) {
    this.text = `${method}(${args.map(brief).join(', ')})`;
    this.plainArgs = args.every(isPlain) ? args : undefined;
    this.key = `${method} ${this.plainArgs ? stringify(args) : origin}`;
  }

  /** There is none if the arbitrary has no value at that origin. */
  static of(spec: Spec, method: string, origin: readonly number[]): Invocation | undefined {
    const args = generate(spec, method, origin);
    return args && new Invocation(spec, method, origin, args);
  }

  /** Objects are made anew for each call, since the method may change them. */
  args(): unknown[] {
    return this.plainArgs ?? (generate(this.spec, this.method, this.origin) as unknown[]);
  }

  /** The same method with simpler arguments, the boldest at index 0. */
  shrunk(index: number): Invocation | undefined {
    return Invocation.of(this.spec, this.method, [...this.origin, index]);
  }
}

function generate(spec: Spec, method: string, [seed = 0, ...steps]: readonly number[]): unknown[] | undefined {
  // All is spelled out, so that `fc.configureGlobal` does not change what a replay string means.
  const fixed = { numRuns: 1, examples: [], unbiased: false, randomType: 'xorshift128plus' as const };
  const values = sample(spec.operations[method] as Arbitrary<unknown>, {
    ...fixed,
    seed,
    path: [0, ...steps].join(':'),
  });
  const [args] = values;
  if (values.length === 0 || Array.isArray(args)) return args as unknown[] | undefined;
  throw new TypeError(
    `"spec.operations.${method}" must generate arrays of arguments, but gave ${show(args)}. ` +
      'Wrap it in fc.tuple(…), or use fc.constant([]) for no arguments.',
  );
}
