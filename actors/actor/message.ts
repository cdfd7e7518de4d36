import {
  CallerContext,
  Flag,
  NOWHERE,
  type Packed,
  type QueueEntry,
  type ScopeNode,
  SourceTask,
  type TaskNode,
  ThreadCrashedError,
  TimeoutError,
} from '../../core/index.js';
import type { Feed } from './feed.js';

/** What becomes of a message. It has exactly one outcome. */
export const Outcome = {
  Answered: 0,
  Threw: 1,
  /** It was not handled, or not to the end. */
  Undelivered: 2,
} as const;
export type Outcome = (typeof Outcome)[keyof typeof Outcome];

/** Whoever waits for a message's outcome. */
export interface Sender {
  /** Whether it has a use for the handler's result. */
  readonly wantsResult: boolean;
  /** The message is about to be handled, or is past recall. Returns false if it must not be after all. */
  begun(): boolean;
  /** Returns false if nobody will hear of it. */
  settle(outcome: Outcome, value: unknown): boolean;
}

/** What a ref leads to. It is also the life cycle of that. */
export interface Address extends TaskNode {
  /** The scope that answers for asks whose faults nobody observes. */
  readonly home: ScopeNode;
  /** The snapshots, if it is a statechart. */
  readonly feed: Feed | undefined;
  /** Made on first use. */
  ref: object | undefined;
  /** Takes the message, or gives it its outcome. Returns the error instead if the sender should have known better. */
  post(message: Message): Error | undefined;
  /** Takes a message back, unless it has begun. */
  recall(message: Message): void;
  ready(): Promise<void>;
  leave(): void;
}

/** A copy of a message or another frame, ready to cross to a thread. */
export interface Sealed {
  readonly parcel: Packed;
  readonly refs: readonly Address[] | undefined;
}

/** The `traceparent`s that came with messages to this thread. */
export const traceparents = new WeakMap<Message, string>();

let lastNumber = 0;

/** The number of the youngest message. */
export const latestNumber = (): number => lastNumber;

/** One message. It is an async resource so that its handler runs in the sender's async context. */
export class Message extends CallerContext implements QueueEntry<Message> {
  /** Its place in the order of this thread's messages. */
  number = ++lastNumber;
  place = NOWHERE;
  ahead: Message | undefined = undefined;
  behind: Message | undefined = undefined;
  /** Where it was posted. */
  address: Address | undefined = undefined;
  /** Its copy for another thread, made when it was posted, unless it needs none. */
  sealed: Sealed | undefined = undefined;

  constructor(
    readonly method: string,
    readonly args: unknown[],
    readonly sender?: Sender,
  ) {
    super();
  }

  /** Makes it the youngest message. It must be in no mailbox. */
  protected renumber(): void {
    this.number = ++lastNumber;
  }

  /** Gives it its outcome, and returns whether its sender hears of that. `isDropped` if `overflow` asks for it. */
  settle(outcome: Outcome, value: unknown, isDropped = false): boolean {
    this.address?.owner.runtime.telemetry?.settled(this, outcome === Outcome.Answered ? 'completed' : 'faulted', value);
    if (this.sender?.settle(outcome, value)) return true;
    if (outcome === Outcome.Undelivered && !this.sender?.wantsResult) {
      const { name, owner } = this.address as Address;
      // A crash and a watchdog's timeout are the actor's fault too, which goes to its supervisor or its scope.
      const isKnown = isDropped || value instanceof ThreadCrashedError || value instanceof TimeoutError;
      owner.runtime.events.deadLetter({ actor: name, method: this.method, args: this.args, error: value }, isKnown);
    }
    return false;
  }
}

/** Raises `unhandledFault` for a fault that ends nothing, with a task of that name to stand for it. */
export function reportFault(scope: ScopeNode, name: string, error: unknown): void {
  const task = new SourceTask(scope, name);
  task.mark(Flag.Claimed);
  task.settle('fault', error);
  scope.runtime.events.report(error, task);
}
