import {
  BusyError,
  check,
  createTaskSource,
  DISPATCH_CHECKS,
  type DispatchOptions,
  Flag,
  type Job,
  Listeners,
  readJob,
  type Scope,
  scopeNode,
  show,
  type TaskNode,
} from '../../core/index.js';

/** How a call ended. For a cancelled one, `error` is the cancellation. */
export type Completion<O> =
  | { readonly state: 'completed'; readonly result: O; readonly error?: undefined }
  | { readonly state: 'faulted' | 'cancelled'; readonly result?: undefined; readonly error: unknown };

/** The options of `dispatch` that apply to each call. */
export type CallOptions = Omit<DispatchOptions, 'start' | 'transfer'>;

/** A job in the event-based style: several calls at once, told apart by tokens. */
export interface EventedJob<I, O, Token = unknown> {
  /** Whether any call has yet to report its completion. */
  readonly isBusy: boolean;
  /** Throws `ERR_BUSY` if a call with an equal token is in progress. */
  start(input: I, token: Token): void;
  /** Asks the call to stop. Returns false if there is none with that token. */
  cancel(token: Token, reason?: unknown): boolean;
  /** Each returns a function that removes the listener. A call's token is free again before its `completed`. */
  on<P = unknown>(event: 'progress', listener: (value: P, token: Token) => void): () => void;
  on(event: 'completed', listener: (completion: Completion<O>, token: Token) => void): () => void;
}

/** Runs one job at a time on a thread, and reports by events on this event loop. */
export interface BackgroundWorker<I, O> {
  /** True from `start` until just before `completed`. */
  readonly isBusy: boolean;
  /** Throws `ERR_BUSY` if it is busy. */
  start(...input: undefined extends I ? [input?: I] : [input: I]): void;
  /** Asks the job to stop. Returns false if it is not busy. */
  cancel(reason?: unknown): boolean;
  /** Each returns a function that removes the listener. */
  on<P = unknown>(event: 'progress', listener: (value: P) => void): () => void;
  on(event: 'completed', listener: (completion: Completion<O>) => void): () => void;
}

const { start, transfer, ...CHECKS } = DISPATCH_CHECKS;
const checkEvent = check.oneOf('progress', 'completed');

class Calls<I, O, Token> implements EventedJob<I, O, Token> {
  private readonly calls = new Map<Token, TaskNode>();
  private readonly listeners: Listeners<{ progress: [unknown, Token]; completed: [Completion<O>, Token] }>;
  private readonly options: CallOptions;

  constructor(
    private readonly scope: Scope,
    private readonly job: Job<I, O>,
    options: CallOptions | undefined,
  ) {
    const { events } = scopeNode(scope).runtime;
    readJob(job);
    check.options(options, CHECKS);
    this.options = { ...options };
    this.listeners = new Listeners((error) => events.report(error, undefined));
  }

  get isBusy(): boolean {
    return this.calls.size > 0;
  }

  start(input: I, token: Token): void {
    if (this.calls.has(token)) {
      throw new BusyError(
        `"${this.job.name}" has a call with the token ${show(token)} in progress. Use another token.`,
      );
    }
    const task = this.scope.dispatch(this.job, input, this.options) as TaskNode;
    this.calls.set(token, task);
    task.mark(Flag.Claimed);
    task.on('progress', (value) => this.listeners.emit('progress', value, token));
    task.watch({ taskEnded: () => this.complete(task, token) });
  }

  /** Takes a turn first, since a task may end inside `start` or `cancel`, whose caller is not listening yet. */
  private complete(task: TaskNode, token: Token): void {
    const { owner } = task;
    // Keeps the scope open, so that a handler can start the next call and an unheard fault has a place to go.
    const hold = owner.isClosed ? undefined : createTaskSource(owner, { name: 'completion', shield: true });
    owner.runtime.scheduler.turn(() => {
      this.calls.delete(token);
      const { state, outcome } = task;
      const completion = (
        state === 'completed' ? { state, result: outcome } : { state, error: outcome }
      ) as Completion<O>;
      // With no listener, a fault is the scope's, like any other that nobody observes.
      if (!this.listeners.emit('completed', completion, token)) task.unclaim();
      hold?.complete();
    });
  }

  cancel(token: Token, reason?: unknown): boolean {
    const task = this.calls.get(token);
    task?.cancel(reason);
    return task !== undefined;
  }

  on(event: 'progress' | 'completed', listener: (value: never, token: Token) => void): () => void {
    checkEvent(event, 'event');
    return this.listeners.on(event, listener as () => void);
  }
}

/** Exposes a job by events. Each call is a task of `scope`. */
export function createEventedJob<I, O, Token = unknown>(
  scope: Scope,
  job: Job<I, O>,
  options?: CallOptions,
): EventedJob<I, O, Token> {
  return new Calls(scope, job, options);
}

/** Makes a background worker. Each start is a task of `scope`. */
export function createBackgroundWorker<I, O>(
  scope: Scope,
  job: Job<I, O>,
  options?: CallOptions,
): BackgroundWorker<I, O> {
  const calls = new Calls<I, O, undefined>(scope, job, options);
  return {
    get isBusy() {
      return calls.isBusy;
    },
    start(...[input]) {
      if (calls.isBusy)
        throw new BusyError(`The worker of "${job.name}" is busy. Start it again once it has completed.`);
      calls.start(input as I, undefined);
    },
    cancel: (reason) => calls.cancel(undefined, reason),
    on(event: 'progress' | 'completed', listener: (value: never) => void) {
      check.callable(listener, 'listener');
      return calls.on(event, (value) => listener(value));
    },
  };
}
