import type { DispatchOptions, Job, Task, TaskOptions } from '../../../core/index.js';
import type { AnyMethods, DurableActor, Tells } from '../engine/address.js';
import type { Workflow } from '../engine/definition.js';
import type { StepContext } from '../engine/step.js';
import type { SqlClient } from '../store/sql-client.js';

/** The option of everything that a workflow can start. */
export interface OperationOptions {
  /** Not cancelled with the run, and may start after that. Default: false. */
  shield?: boolean | undefined;
}

/** The options of `wf.step`. `retry` and `timeout` apply to its `undo` too. */
export interface StepOptions<T> extends OperationOptions, Pick<TaskOptions, 'retry' | 'timeout' | 'grace'> {
  /** Compensates for the step if it has completed and the run then faults or is cancelled. */
  undo?: ((result: T, ctx: StepContext) => unknown) | undefined;
}

interface ActorCalls<Methods> {
  readonly tell: Tells<Methods, Task<void>>;
  readonly ask: {
    readonly [Name in keyof Tells<Methods, unknown> & keyof Methods]: Methods[Name] extends (
      ...args: infer Args
    ) => infer Result
      ? (...args: Args) => Task<Awaited<Result>>
      : never;
  };
}

/** What a workflow's body can do. Each task is durable, and works with `all`, `race` and their kin. */
export interface WorkflowContext {
  /** The run's id. */
  readonly id: string;
  /** Whether the run has been asked to cancel. */
  readonly cancelRequested: boolean;
  /** Runs `body` on this event loop and records how it ended. Once that is recorded, it never runs again. */
  step<T>(name: string, body: (ctx: StepContext) => T | PromiseLike<T>, options?: StepOptions<T>): Task<T>;
  /** A step on a worker thread. */
  dispatch<I, O>(
    job: Job<I, O>,
    input: NoInfer<I>,
    options?: StepOptions<NoInfer<O>> & Pick<DispatchOptions, 'name' | 'priority' | 'thread'>,
  ): Task<O>;
  /** Completes `ms` after `now()`, whatever restarts come between. */
  sleep(ms: number, options?: OperationOptions): Task<void>;
  /** Takes the oldest message of that type. Faults with `ERR_TIMEOUT` if none was sent within `timeout`. */
  receive<T = unknown>(type: string, options?: OperationOptions & { timeout?: number | undefined }): Task<T>;
  /**
   * A `receive` that replies to `engine.ask` with what `handler` gives, and completes with that too. If the handler throws,
   * that ask rejects and the next is taken. It is part of the body, so it is replayed, and may use `wf`.
   */
  answer<Payload = unknown, R = unknown>(
    type: string,
    handler: (payload: Payload) => R,
    options?: OperationOptions & { timeout?: number | undefined },
  ): Task<Awaited<R>>;
  /** A step on the store's own PostgreSQL database. What it writes through `client`, a `pg` client, is written exactly once. */
  transaction<T, Client = SqlClient>(
    name: string,
    body: (client: Client, ctx: StepContext) => T | PromiseLike<T>,
    options?: StepOptions<T>,
  ): Task<T>;
  /** Stores a value for those who follow `run.progress()`. */
  progress(value: unknown): void;
  /** Guards code that is new under this name: false in a run that had passed this point, and true in any other. */
  patched(name: string): boolean;
  /** Runs another workflow as a run of its own, which is cancelled with this one. */
  child<I, O>(
    workflow: Workflow<I, O>,
    input: NoInfer<I>,
    options?: OperationOptions & { id?: string | undefined; undo?: StepOptions<NoInfer<O>>['undo'] },
  ): Task<O>;
  /** One key of a durable actor. Each call is recorded and made once. It cannot be taken back, so a cancel waits for its answer. */
  actor<Methods>(actor: DurableActor<unknown, Methods>, key: string, options?: OperationOptions): ActorCalls<Methods>;
  actor<Methods = AnyMethods>(name: string, key: string, options?: OperationOptions): ActorCalls<Methods>;
  /** When the latest thing that the body has heard of was recorded, in milliseconds since 1970. */
  now(): number;
  /** A number from 0 up to 1, which is the same on replay. */
  random(): number;
  /** Begins the run again with this input and an empty history. Its id and its waiting messages stay. */
  continueAsNew(input: unknown): Promise<never>;
}

export type Body = (input: unknown, wf: WorkflowContext) => unknown;
