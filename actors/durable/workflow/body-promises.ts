// The promises that a body makes. V8's promise hooks are on only while some body runs, and say whose
// each new promise is. Such a promise then gets a prototype that notices who waits for it: `then`,
// `await` and the combinators all read a promise's `constructor` first. Nothing here adds a microtask
// to the body's own chains, on whose order a replay depends.

import { promiseHooks } from 'node:v8';
import { isResolver, type Runtime } from '../../../core/index.js';
import { Demand, decide, enter } from './demand.js';

const STATE = Symbol('callboard.promise');
type Owned = Promise<unknown> & { [STATE]?: PromiseState };

class PromiseState {
  isHandled = false;
  /** An error that has reached the body by a way that does not show. */
  delivered: { error: unknown } | undefined = undefined;
  private own: Demand | undefined = undefined;

  constructor(
    readonly owner: BodyPromises,
    readonly hasParent: boolean,
  ) {}

  get demand(): Demand {
    return (this.own ??= new Demand());
  }
}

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
    if (current) current.isActive = true;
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

/** Counts a `then` as a waiter, and gives the callbacks to pass on. */
function subscribe(state: PromiseState, callbacks: unknown[]): unknown[] {
  const leave = state.demand.join();
  if (lastRead?.state === state) lastRead.leave();
  lastRead = undefined;
  state.isHandled = true;
  if (!isResolver(callbacks[0])) return callbacks;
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
    const passed = state && !isOwnRead ? subscribe(state, callbacks) : callbacks;
    return quietly(() => Reflect.apply(base.then, this, passed));
  }
  function get(this: Owned): unknown {
    const state = this[STATE];
    if (state && !isOwnRead) {
      state.isHandled = true;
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

/** Those who wait for the promise on whose behalf a task's `then` is being called, as `await` and `Promise.race` do. */
export const adoptingDemand = (): Demand | undefined => running?.demand;

/** The promises of one pass of a body, and the microtask turns in which it runs. */
export class BodyPromises {
  isOpen = false;
  /** Whether any of the body's code has run in this turn. */
  isActive = false;
  /** How many microtasks deep the running code is, counted from the opening of the window. */
  turn = 0;
  racesDecided = 0;
  private fresh: Owned[] = [];
  private readonly rejections = new Map<PromiseState, unknown>();

  constructor(
    private readonly scheduler: Runtime['scheduler'],
    /** Hears of a rejection that nobody had been waiting for. */
    private readonly onRejection: (error: unknown) => void,
  ) {}

  /** The errors of the promises that have rejected, and that nobody has waited for, before or since. */
  get unhandled(): unknown[] {
    return [...this.rejections]
      .filter(([{ isHandled, delivered }, error]) => !isHandled && !(delivered && delivered.error === error))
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
    this.turn = 0;
    this.isOpen = this.isActive = true;
    scheduler.soon(this.count);
    if (openWindows++ === 0) stopHooks = promiseHooks.createHook(HOOKS) as () => void;
    current = this;
    try {
      action();
    } finally {
      HOOKS.after();
      await closed;
    }
  }

  adopt(promise: Owned, parent: Owned | undefined): void {
    const above = parent?.[STATE];
    // `await` wraps what is no promise in one, and waits for that with no read. It names the async function's
    // own promise as the wrapper's parent, which has none itself, and which that does not handle.
    if (above?.hasParent) above.isHandled = true;
    promise[STATE] = new PromiseState(this, parent !== undefined);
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
    });
  }

  private guard(promise: Owned, before: Owned | undefined): void {
    const state = promise[STATE] as PromiseState;
    if (state.isHandled) return;
    void promise.then(undefined, (error) => {
      if (!state.isHandled) this.rejections.set(state, error);
      this.onRejection(error);
    });
    // `for await` over an array wraps each task in a promise, and passes its outcome on, unseen, to one made just before.
    if (!state.hasParent && before?.[STATE]?.isHandled)
      void before.then(undefined, (error) => (state.delivered = { error }));
  }
}
