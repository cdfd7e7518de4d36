import { mustBe } from '../../core/index.js';

type Caller<Result> = Readonly<Record<string, (...args: unknown[]) => Result>>;

/** Checks a method and arguments that a person has typed. Gives what makes that call on a ref's `tell` or `ask`. */
export function readCall(method: unknown, args: unknown = []): <Result>(caller: Caller<Result>) => Result {
  // A ref has no `then` and no `toJSON`, so that it can be awaited and printed.
  if (typeof method !== 'string' || ['', 'then', 'toJSON'].includes(method))
    throw new TypeError(mustBe('method', "the name of an actor's method", method));
  if (!Array.isArray(args)) throw new TypeError('The arguments must be a JSON array, such as [5] or ["a-2", 5].');
  return (caller) => Reflect.apply(caller[method] as () => never, caller, args);
}
