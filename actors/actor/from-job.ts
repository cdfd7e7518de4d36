import type { PromiseActorLogic } from 'xstate';
import {
  check,
  createDispatcher,
  DISPATCH_CHECKS,
  type DispatchOptions,
  type Job,
  readJob,
  type Scope,
  scopeNode,
  xstate,
} from '../../core/index.js';
import { hosts } from './statechart.js';

/** The options of `fromJob`. */
export interface FromJobOptions extends Omit<DispatchOptions, 'signal' | 'start' | 'transfer'> {
  /** Default: the actor that runs the machine, or outside one, a dispatcher that this logic has to itself. */
  scope?: Scope | undefined;
}

const { signal, start, transfer, ...SHARED_CHECKS } = DISPATCH_CHECKS;
const CHECKS = { ...SHARED_CHECKS, scope: (value: unknown) => void scopeNode(value as Scope) };

/** XState actor logic that runs a job on a thread. Leaving the state that invoked it cancels the job. */
export function fromJob<I, O>(job: Job<I, O>, options?: FromJobOptions): PromiseActorLogic<O, I> {
  readJob(job);
  check.options(options, CHECKS);
  const { scope, ...rest } = options ?? {};
  let own: Scope | undefined;
  return xstate().fromPromise<O, I>(({ input, signal, system }) => {
    const owner = scope ?? hosts.get(system) ?? (own ??= createDispatcher());
    return owner.dispatch(job, input, { ...rest, signal });
  });
}
