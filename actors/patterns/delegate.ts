import { check, type Job, readJob, type Scope, scopeNode, type Task } from '../../core/index.js';
import { type BeginEnd, toBeginEnd } from './begin-end.js';

type Target<Args extends unknown[], R> = (...args: Args) => R;

/** An immutable list of functions that is called as one: in order, until one throws, giving the last result. */
export interface Delegate<Args extends unknown[], R> {
  (...args: Args): R;
  readonly targets: readonly Target<Args, R>[];
  /** A delegate of these targets and then those of `other`. */
  combine(other: Target<Args, R> | undefined): Delegate<Args, R>;
  /** A delegate without the last run of targets that matches `other`, or `undefined` if none are left. */
  remove(other: Target<Args, R> | undefined): Delegate<Args, R> | undefined;
}

/** A delegate with one target, which dispatches a job. */
export type JobDelegate<I, O> = Delegate<[input: I], Task<O>> & BeginEnd<I, O>;

const delegates = new WeakSet<object>();
/** The begin/end pair of each target that dispatches a job. */
const pairs = new WeakMap<object, BeginEnd<never, unknown>>();
/** One target for each scope and job, so that delegates of them match. */
const jobTargets = new WeakMap<object, WeakMap<object, Target<[never], Task>>>();

const NO_PAIR = toBeginEnd((): never => {
  throw new TypeError('beginInvoke needs a delegate whose only target is a job: createDelegate(scope, job).');
});

function targetsOf<Args extends unknown[], R>(other: Target<Args, R> | undefined): readonly Target<Args, R>[] {
  if (other === undefined) return [];
  check.callable(other, 'target');
  return delegates.has(other) ? (other as Delegate<Args, R>).targets : [other];
}

function delegateOf<Args extends unknown[], R>(targets: readonly Target<Args, R>[]): Delegate<Args, R> {
  const invoke = (...args: Args): R => targets.map((target) => target(...args)).at(-1) as R;
  const delegate: Delegate<Args, R> = Object.assign(
    invoke,
    (targets.length === 1 && pairs.get(targets[0] as object)) || NO_PAIR,
    {
      targets: Object.freeze(targets),
      combine: (other: Target<Args, R> | undefined) => delegateOf([...targets, ...targetsOf(other)]),
      remove(other: Target<Args, R> | undefined) {
        const run = targetsOf(other);
        const at = targets.findLastIndex((_, start) =>
          run.every((target, offset) => targets[start + offset] === target),
        );
        if (at < 0 || run.length === 0) return delegate;
        return run.length === targets.length ? undefined : delegateOf(targets.toSpliced(at, run.length));
      },
    },
  );
  delegates.add(delegate);
  return Object.freeze(delegate);
}

function jobTarget(scope: Scope, job: Job<never, unknown>): Target<[never], Task> {
  const known = jobTargets.get(scopeNode(scope)) ?? new WeakMap();
  jobTargets.set(scope, known);
  if (!known.has(readJob(job))) {
    const target = (input: never): Task => scope.dispatch(job, input);
    known.set(job, target);
    pairs.set(target, toBeginEnd(target));
  }
  return known.get(job) as Target<[never], Task>;
}

/** Makes a delegate of a function. */
export function createDelegate<Args extends unknown[], R>(target: (...args: Args) => R): Delegate<Args, R>;
/** Makes a delegate that dispatches a job from `scope`, and has `beginInvoke` and `endInvoke`. */
export function createDelegate<I, O>(scope: Scope, job: Job<I, O>): JobDelegate<I, O>;
export function createDelegate(first: unknown, job?: Job<never, unknown>): unknown {
  if (job !== undefined) return delegateOf([jobTarget(first as Scope, job)]);
  check.callable(first, 'target');
  return delegateOf(targetsOf(first as () => unknown));
}
