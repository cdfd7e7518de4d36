import { inspect } from 'node:util';
import type {
  AnyActorRef,
  AnyStateMachine,
  EventFromLogic,
  Observer,
  OutputFrom,
  SnapshotFrom,
  Subscription,
} from 'xstate';
import { check, codec, mustBe, type Task, WAIT_CHECKS, type WaitOptions } from '../../core/index.js';
import type { Child } from '../supervision/member.js';
import { Ask } from './ask.js';
import type { Feed, Subscriber } from './feed.js';
import { type Address, Message } from './message.js';

type Method = (...args: never[]) => unknown;
type Names<Methods> = { [K in keyof Methods]: Methods[K] extends Method ? K : never }[keyof Methods];
type Tells<Methods> = {
  readonly [K in Names<Methods>]: Methods[K] extends (...args: infer A) => unknown ? (...args: A) => void : never;
};
type Asks<Methods> = {
  readonly [K in Names<Methods>]: Methods[K] extends (...args: infer A) => infer R
    ? (...args: A) => Task<Awaited<R>>
    : never;
};

/** The way to an actor. It stays valid across restarts, and can be sent in messages to other threads. */
export interface ActorRef<Methods> extends Child<void> {
  /** Sends a message and does not wait. If it cannot be handled, it becomes a dead letter. */
  readonly tell: Tells<Methods>;
  /** Sends a message, and gives a task of the handler's result. */
  readonly ask: Asks<Methods>;
  /** Like `ask`, with a timeout or a signal. */
  askWith(options: WaitOptions): Asks<Methods>;
  /** Resolves when the mailbox has room for one more message. */
  ready(): Promise<void>;
}

/** What XState's types ask of a ref, though `waitFor` and `toPromise` use none of it. A ref has none of these. */
export type Absent = {
  readonly [K in Exclude<
    keyof AnyActorRef,
    'send' | 'getSnapshot' | 'subscribe' | 'stop' | 'toJSON' | '_parent'
  >]: never;
};

/** The way to an actor that runs a statechart. The result of its task is the machine's output. */
export interface StatechartRef<Machine extends AnyStateMachine> extends Child<OutputFrom<Machine>> {
  /** Puts an event in the mailbox. */
  send(event: EventFromLogic<Machine>): void;
  getSnapshot(): SnapshotFrom<Machine>;
  subscribe(observer: Observer<SnapshotFrom<Machine>> | ((snapshot: SnapshotFrom<Machine>) => void)): Subscription;
  /** Resolves when the mailbox has room for one more event. */
  ready(): Promise<void>;
}

type Call = (...args: unknown[]) => unknown;

function tell(address: Address, method: string, args: unknown[]): void {
  const refusal = address.post(new Message(method, args));
  if (refusal) throw refusal;
}

/** `ref.tell` or `ref.ask`. A proxy above it gives it each method on first use, so that later calls pass through none. */
class Caller {
  readonly #address: Address;
  /** Absent for `tell`. */
  readonly #options: WaitOptions | null | undefined;

  constructor(address: Address, options?: WaitOptions | null) {
    this.#address = address;
    this.#options = options;
  }

  static {
    const get = (_: object, key: string | symbol, caller: object): Call | undefined => {
      // With a `then`, it would pass for a promise.
      if (typeof key === 'symbol' || key === 'then' || key === 'toJSON' || !(#address in caller)) return undefined;
      const [address, options] = [caller.#address, caller.#options];
      const value: Call =
        options === undefined
          ? (...args) => tell(address, key, args)
          : (...args) => new Ask(address, key).submit(args, options ?? undefined);
      Object.defineProperty(caller, key, { value });
      return value;
    };
    Reflect.deleteProperty(Caller.prototype, 'constructor');
    Object.setPrototypeOf(Caller.prototype, new Proxy(Object.create(null), { get }));
  }
}

/** A clone of a ref is an object with this one key, whose value is the ref's place among those of its message. */
export const MARK = 'callboard.ref';
let crossing: Address[] | undefined;

// structuredClone has no hooks, but it does call getters. That finds the refs at no cost to other values.
const MARKING: PropertyDescriptor = {
  enumerable: true,
  get(this: Ref): number {
    return crossing ? crossing.push(this.task) - 1 : -1;
  },
};

/** Clones a value, and lists the refs in it. */
export function cloneWithRefs<T>(value: T): [T, Address[]] {
  const outer = crossing;
  crossing = [];
  try {
    return [structuredClone(value), crossing];
  } finally {
    crossing = outer;
  }
}

abstract class Ref {
  readonly #address: Address;

  constructor(address: Address) {
    this.#address = address;
    Object.defineProperty(this, MARK, MARKING);
  }

  get task(): Address {
    return this.#address;
  }

  ready(): Promise<void> {
    return this.#address.ready();
  }

  async stop(): Promise<void> {
    this.#address.leave();
    await this.#address.wait();
  }

  [inspect.custom](): string {
    return `Ref { name: ${inspect(this.task.name)}, state: '${this.task.state}' }`;
  }
}

class MethodRef extends Ref {
  #tell: object | undefined = undefined;
  #ask: object | undefined = undefined;

  get tell(): object {
    return (this.#tell ??= new Caller(this.task));
  }

  get ask(): object {
    return (this.#ask ??= new Caller(this.task, null));
  }

  askWith(options: WaitOptions): object {
    check.options(options, WAIT_CHECKS);
    return new Caller(this.task, { ...options });
  }
}

class MachineRef extends Ref {
  send(event: { type: string }): void {
    if (typeof event?.type !== 'string') throw new TypeError(mustBe('event', 'an object with a "type"', event));
    tell(this.task, 'send', [event]);
  }

  getSnapshot(): unknown {
    return (this.task.feed as Feed).snapshot;
  }

  subscribe(subscriber: Subscriber): Subscription {
    return (this.task.feed as Feed).subscribe(subscriber);
  }
}

export const isRef = (value: object): boolean => value instanceof Ref;

for (const { prototype } of [MethodRef, MachineRef]) {
  codec.explainLoss(
    prototype,
    "An actor's ref cannot be sent to a job: it arrives as an object with no methods. " +
      'Spawn an actor on a thread in place of the job, or pass on what the job returns or reports as progress.',
  );
}

/** An address keeps its ref, so that a ref which comes back from another thread is the same object. */
export function refOf(address: Address): object {
  return (address.ref ??= address.feed ? new MachineRef(address) : new MethodRef(address));
}
