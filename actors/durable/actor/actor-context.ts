import type { DispatchOptions, Job, Task } from '../../../core/index.js';
import type { AnyMethods, DurableActor, Tells } from '../engine/address.js';
import type { Workflow } from '../engine/definition.js';
import type { RunOptions } from '../engine/new-run.js';

type MethodsOf<Self> = Self extends DurableActor<unknown, infer Methods> ? Methods : Self;

/**
 * What the handlers of a durable actor can do. Tells, started runs, sends and timers take effect if and only if the
 * handler's new state does.
 */
export interface DurableActorContext {
  readonly key: string;
  /** The store's time, in milliseconds since 1970. */
  now(): number;
  /** Aborted if the handler must stop, as when its engine closes or has lost the actor. */
  readonly signal: AbortSignal;
  /** The message's: the sender's, or else one of its own. It is the same if the handler runs again. */
  readonly idempotencyKey: string;
  /** Runs a job on a thread. It is not recorded, and runs again if the handler does. */
  dispatch<I, O>(job: Job<I, O>, input: NoInfer<I>, options?: DispatchOptions): Task<O>;
  /** Another actor, or this one. It can only be told, so that actors cannot deadlock. */
  actor<Methods>(actor: DurableActor<unknown, Methods>, key: string): { readonly tell: Tells<Methods, void> };
  actor<Methods = AnyMethods>(name: string, key: string): { readonly tell: Tells<Methods, void> };
  /** Starts a run, and gives its id. */
  start<I>(workflow: Workflow<I>, input: NoInfer<I>, options?: RunOptions): string;
  send(runId: string, type: string, payload?: unknown): void;
  /**
   * Has a method of this actor called after `ms`, in place of any timer of that name. The methods are inferred from the
   * function that `ctx` is given to, so `ctx` cannot know them: write `ctx.setTimer<typeof myActor>(…)` to have them checked.
   */
  setTimer<Self = AnyMethods>(name: string, ms: number): Tells<MethodsOf<Self>, void>;
  clearTimer(name: string): void;
  /** Forgets the state and the timers, once this handler has ended. The next message meets the initial state. */
  delete(): void;
}
