import { NOWHERE, OrderedQueue, type QueueEntry } from '../../../core/index.js';
import type { NewEntry } from '../engine/claim.js';
import type { ActorPost } from '../store/actor-store.js';
import type { Message, NewRun } from '../store/store.js';
import type { Operation } from './operation.js';

/** What to record of an operation, and the child to create or the actor to post to in the same commit. */
export type Outcome = Pick<NewEntry, 'state' | 'value' | 'detail' | 'since'> & {
  readonly create?: NewRun;
  readonly post?: ActorPost;
};

/** Something that can be recorded once its time has come. */
export class Occurrence implements QueueEntry<Occurrence> {
  place = NOWHERE;
  ahead: Occurrence | undefined = undefined;
  behind: Occurrence | undefined = undefined;
  order = 0;

  constructor(
    readonly operation: Operation,
    readonly time: number,
    /** Called when it is about to be recorded. */
    readonly outcome: () => Outcome,
    /** The message that recording it takes. */
    readonly message?: Message,
  ) {}

  /** Whether it is the deadline of a wait, which unlike the rest may lie ahead. */
  get isDeadline(): boolean {
    return this.operation.isWait && !this.message;
  }
}

const precedes = (a: Occurrence, b: Occurrence): boolean =>
  (a.time === b.time ? (a.message?.number ?? 0) - (b.message?.number ?? 0) || a.order - b.order : a.time - b.time) < 0;

/** What a run could record next, in the order in which it came about. */
export class Agenda extends OrderedQueue<Occurrence> {
  private added = 0;

  constructor() {
    super(precedes);
  }

  /** At one instant, steps and children come first, as they came, and then the waits in the order of their calls. */
  override add(occurrence: Occurrence): void {
    const { isWait, index } = occurrence.operation;
    occurrence.order = isWait ? index : Number.MIN_SAFE_INTEGER + this.added++;
    super.add(occurrence);
  }

  /**
   * Takes the next one that may share a commit with `last`. The body may cancel a wait on hearing anything, so a receive
   * ends only at the head of a commit: no message is taken in vain. A sleep may follow another, since it takes nothing.
   */
  take(now: number, last: Occurrence | undefined): Occurrence | undefined {
    const next = this.peek();
    if (!next || (next.isDeadline && next.time > now)) return undefined;
    const { isWait, purpose } = next.operation;
    if (last && isWait && !(purpose.kind === 'sleep' && last.operation.purpose.kind === 'sleep')) return undefined;
    return this.shift();
  }
}
