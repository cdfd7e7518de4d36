import {
  CallerContext,
  Flag,
  NOWHERE,
  type QueueEntry,
  type ScopeNode,
  SourceTask,
  type TaskNode,
} from '../../core/index.js';
import type { Feed } from './feed.js';
import type { Sealed } from './remote/frame.js';

/** What becomes of a letter. It has exactly one fate. */
export const Fate = {
  Answered: 0,
  Threw: 1,
  /** It was not handled, or not to the end. */
  Undelivered: 2,
} as const;
export type Fate = (typeof Fate)[keyof typeof Fate];

/** Whoever waits for a letter's fate. */
export interface Sender {
  /** Whether it has a use for the handler's result. */
  readonly wantsResult: boolean;
  /** The letter is about to be handled, or is past recall. Returns false if it must not be after all. */
  begun(): boolean;
  /** Returns false if nobody will hear of it. */
  settle(fate: Fate, value: unknown): boolean;
}

/** What a ref leads to. It is also the life cycle of that. */
export interface Address extends TaskNode {
  /** The scope that answers for asks whose faults nobody observes. */
  readonly home: ScopeNode;
  /** The snapshots, if it is a statechart. */
  readonly feed: Feed | undefined;
  /** Made on first use. */
  ref: object | undefined;
  /** Takes the letter, or gives it its fate. Returns the error instead if the sender should have known better. */
  post(letter: Letter): Error | undefined;
  /** Takes a letter back, unless it has begun. */
  recall(letter: Letter): void;
  ready(): Promise<void>;
  leave(): void;
}

/** The `traceparent`s that came with letters to this thread. */
export const traceparents = new WeakMap<Letter, string>();

let lastNumber = 0;

/** The number of the youngest letter. */
export const latestNumber = (): number => lastNumber;

/** One message. It is an async resource so that its handler runs in the sender's async context. */
export class Letter extends CallerContext implements QueueEntry<Letter> {
  /** Its place in the order of this thread's letters. */
  number = ++lastNumber;
  place = NOWHERE;
  ahead: Letter | undefined = undefined;
  behind: Letter | undefined = undefined;
  /** Where it was posted. */
  address: Address | undefined = undefined;
  /** Its copy for another thread, made when it was posted. */
  sealed: Sealed | undefined = undefined;

  constructor(
    readonly method: string,
    readonly args: unknown[],
    readonly sender?: Sender,
  ) {
    super();
  }

  /** Makes it the youngest letter. It must be in no mailbox. */
  protected renumber(): void {
    this.number = ++lastNumber;
  }

  /** Gives it its fate, and returns whether its sender hears of that. */
  settle(fate: Fate, value: unknown): boolean {
    this.address?.owner.runtime.telemetry?.settled(this, fate === Fate.Answered ? 'completed' : 'faulted', value);
    if (this.sender?.settle(fate, value)) return true;
    if (fate === Fate.Undelivered && !this.sender?.wantsResult) {
      const { name, owner } = this.address as Address;
      owner.runtime.events.emit('deadLetter', { actor: name, method: this.method, args: this.args, error: value });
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
