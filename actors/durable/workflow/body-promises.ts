// The promises that a body makes. V8's promise hooks are on only while some body runs, and say whose
// each new promise is. Such a promise then gets a prototype that notices who waits for it: `then`,
// `await` and the combinators all read a promise's `constructor` first. Nothing here adds a microtask
// to the body's own chains, on whose order a replay depends.

// Deno has the hooks only on the default export.
import v8 from 'node:v8';
import { isResolver, type Runtime } from '../../../core/index.js';
import type { Branch } from './branch.js';
import { Demand, decide, enter } from './demand.js';

const STATE = Symbol('callboard.promise');
type Owned = Promise<unknown> & { [STATE]?: PromiseState };

/** What is known of one promise of a body. */
export class PromiseState {
  isHandled = false;
  /** How many times a job has run on its behalf. */
  jobs = 0;
  /** The promises that `then` has made from it for the body's own callbacks. */
  derived: PromiseState[] | undefined = undefined;
  /** Whether it has been awaited, or given to a combinator or to another promise. */
  isAwaited = false;
  /** The error that has reached a promise to which `for await` may have passed its outcome, unseen. */
  relayed: { error: unknown } | undefined = undefined;
  private own: Demand | undefined = undefined;

  constructor(
    readonly owner: BodyPromises,
    /** For the wrapper that `await` makes, V8 names the async function's own promise. */
    readonly parent: PromiseState | boolean,
    readonly branch: Branch,
    readonly depth: number,
  ) {}

  get demand(): Demand {
    return (this.own ??= new Demand());
  }

  /** Those in which the chains of `then` from here end up being awaited. */
  get awaitedEnds(): PromiseState[] {
    const chain: PromiseState[] = [this];
    for (const { derived = [] } of chain) for (const state of derived) chain.push(state);
    return chain.filter(({ isAwaited }) => isAwaited);
  }
}

export const stateOf = (promise: unknown): PromiseState | undefined => (promise as Owned)[STATE];

/** Whose code is running, and for which promise. */
let current: BodyPromises | undefined;
let running: PromiseState | undefined;
/** The promise whose `constructor` was read last. That counts as an `await`, unless a `then` follows at once. */
let lastRead: { state: PromiseState; leave(): void } | undefined;
/** Set while a read of `constructor` is the doing of this file. */
let isOwnRead = false;
let openWindows = 0;
let stopHooks: (() => void) | undefined;

const HOOKS = {
  init: (promise: Owned, parent: Owned | undefined): void => current?.adopt(promise, parent),
  before(promise: Owned): void {
    running = promise[STATE];
    current = running?.owner.isOpen ? running.owner : undefined;
    if (running) current?.enter(running);
  },
  after(): void {
    current = running = lastRead = undefined;
  },
};

function quietly<T>(action: () => T): T {
  const before = isOwnRead;
  isOwnRead = true;
  try {
    return action();
  } finally {
    isOwnRead = before;
  }
}

/** `finally` passes native functions too, so it counts as a wait. */
const isAwaiting = (callbacks: unknown[]): boolean => isResolver(callbacks[0]);

/** Counts a `then` as a waiter, and gives the callbacks to pass on. */
function subscribe(state: PromiseState, callbacks: unknown[]): unknown[] {
  const leave = state.demand.join();
  if (lastRead?.state === state) lastRead.leave();
  lastRead = undefined;
  state.isHandled = true;
  if (!isAwaiting(callbacks)) return callbacks;
  state.isAwaited = true;
  return callbacks.map((callback) => {
    if (!isResolver(callback)) return callback;
    enter(callback, leave);
    return (value: unknown): unknown => {
      if (decide(callback)) state.owner.racesDecided++;
      return callback(value);
    };
  });
}

const prototypes = new WeakMap<object, object>();

/** There is one for each realm's promises, and for each subclass. */
function noticing(base: Promise<unknown>): object {
  const known = prototypes.get(base);
  if (known) return known;
  function then(this: Owned, ...callbacks: unknown[]): unknown {
    const state = this[STATE];
    if (!state || isOwnRead) return Reflect.apply(base.then, this, callbacks);
    const passed = subscribe(state, callbacks);
    const promise = quietly(() => Reflect.apply(base.then, this, passed));
    const derived = stateOf(promise);
    if (derived && !isAwaiting(callbacks)) (state.derived ??= []).push(derived);
    return promise;
  }
  function get(this: Owned): unknown {
    const state = this[STATE];
    if (state && !isOwnRead) {
      // `Promise.resolve` reads it too. Within a window, the promise that an `await` makes next tells the two apart.
      state.isHandled ||= !current;
      if (!state.isHandled) current?.mayRelay(this);
      lastRead = { state, leave: state.demand.join() };
    }
    return base.constructor;
  }
  const prototype = Object.create(base, {
    constructor: { get, configurable: true },
    // biome-ignore lint/suspicious/noThenProperty: it is a promise's prototype
    then: { value: then, writable: true, configurable: true },
  });
  prototypes.set(base, prototype);
  return prototype;
}

/**
 * The promise that is taking on the outcome of a task, if that is why the task's `then` is being called, as for `await` and
 * `Promise.race`. The first job of a promise that `then` made is its callback, which may call anything.
 */
export function adopter(): PromiseState | undefined {
  return running && (!running.parent || running.jobs > 1) ? running : undefined;
}

/** The promise of the async function, if a task's `then` is being called for its `await`. */
export function awaiter(): PromiseState | undefined {
  if (!running?.isHandled) return undefined;
  const { parent } = running;
  return typeof parent === 'object' && !parent.parent && !parent.derived?.includes(running) ? parent : undefined;
}

/** The promises of one pass of a body, and the microtask turns in which it runs. */
export class BodyPromises {
  isOpen = false;
  /** How many microtasks deep the running code is, counted from the opening of the window. */
  turn = 0;
  /** The running code's branch, and how many jobs that has gone through, in all windows. */
  branch: Branch = {};
  depth = 0;
  racesDecided = 0;
  /** Whether any of the body's code has run in this turn. */
  private isActive = false;
  /** Whether a rejection now is the doing of a window, which lasts until the guards have heard of those within it. */
  private isSettling = false;
  private fresh: Owned[] = [];
  private readonly relays: [PromiseState, Owned][] = [];
  private readonly rejections = new Map<PromiseState, unknown>();

  constructor(
    private readonly scheduler: Runtime['scheduler'],
    /** Hears of a rejection that came from outside the history, and that nobody waits for. */
    private readonly onStrayRejection: (error: unknown) => void,
  ) {}

  /** Whether the code that is running is this body's. Other code runs in its windows too. */
  readonly isRunning = (): boolean => current === this;

  /** The errors of the promises that have rejected, and that nobody has waited for, before or since. */
  get unhandled(): unknown[] {
    return [...this.rejections]
      .filter(([{ isHandled, relayed }, error]) => !isHandled && !(relayed && relayed.error === error))
      .map(([, error]) => error);
  }

  /** Lets the body run, from `action` until every promise reaction has. */
  async window(action: () => void): Promise<void> {
    const { scheduler } = this;
    await new Promise<void>((resolve) => scheduler.drained(resolve));
    const closed = new Promise<void>((resolve) =>
      scheduler.drained(() => {
        // In this very tick, since Node looks for unhandled rejections right after it.
        this.close();
        resolve();
      }),
    );
    this.turn = this.depth = 0;
    this.branch = {};
    this.isOpen = this.isActive = this.isSettling = true;
    scheduler.soon(this.count);
    if (openWindows++ === 0) stopHooks = v8.promiseHooks.createHook(HOOKS) as () => void;
    current = this;
    try {
      action();
    } finally {
      HOOKS.after();
      await closed;
      this.isSettling = false;
    }
  }

  /** The promise has been read. If that was by `for await`, the latest one will get its outcome. */
  mayRelay(promise: Owned): void {
    const relay = this.fresh.at(-1);
    if (relay && relay !== promise) this.relays.push([promise[STATE] as PromiseState, relay]);
  }

  /** A job runs for one of its promises. */
  enter(state: PromiseState): void {
    state.jobs++;
    this.isActive = true;
    this.branch = state.branch;
    this.depth = state.depth + 1;
  }

  adopt(promise: Owned, parent: Owned | undefined): void {
    const above = parent?.[STATE];
    // `await` reads a promise. What is no promise it wraps in one, whose parent has no parent itself, and reads neither.
    if (above && !isOwnRead && (above.parent || above === lastRead?.state)) above.isHandled = above.isAwaited = true;
    lastRead = undefined;
    // Only an async function's promise is kept, or a long chain would keep all its links.
    const link = above && !above.parent ? above : parent !== undefined;
    promise[STATE] = new PromiseState(this, link, this.branch, this.depth);
    Object.setPrototypeOf(promise, noticing(Object.getPrototypeOf(promise)));
    this.fresh.push(promise);
  }

  /** It is ahead of the body in each round of the microtask queue, and stops when the body has. */
  private readonly count = (): void => {
    this.turn++;
    if (this.isActive) this.scheduler.soon(this.count);
    this.isActive = false;
  };

  private close(): void {
    this.isOpen = false;
    if (--openWindows === 0) stopHooks?.();
    const { fresh } = this;
    this.fresh = [];
    quietly(() => {
      for (const [index, promise] of fresh.entries()) this.guard(promise, fresh[index - 1]);
      for (const [state, relay] of this.relays.splice(0))
        if (!state.isHandled && relay[STATE]?.isHandled)
          void relay.then(undefined, (error) => (state.relayed = { error }));
    });
  }

  private guard(promise: Owned, before: Owned | undefined): void {
    const state = promise[STATE] as PromiseState;
    if (state.isHandled) return;
    void promise.then(undefined, (error) => {
      if (state.isHandled) return;
      if (this.isSettling) this.rejections.set(state, error);
      else this.onStrayRejection(error);
    });
    // `for await` over an array wraps each task in a promise, and passes its outcome on to a promise that it has made just before.
    if (!state.parent && before) this.relays.push([state, before]);
  }
}

let hasHooks = false;

/** Throws on a runtime that cannot say whose a promise is. */
export function checkPromiseHooks(): void {
  try {
    if (!hasHooks) v8.promiseHooks.createHook({ init() {} })();
    hasHooks = true;
  } catch (cause) {
    throw new TypeError(
      'A workflow that is a function needs the promiseHooks of node:v8, which this runtime lacks. Run it on Node or Deno, or write it as a statechart.',
      { cause },
    );
  }
}
