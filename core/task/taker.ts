// A receive or an acquire completes within its call if it can, before any race has seen it. So a loser cannot be kept
// from taking: it has to give back. That is safe only while nobody has seen what it took, and nobody else may still
// want it. Whoever asks for the result after all makes it take the same thing again. If that has gone to another, the
// task counts as cancelled, as it would be had it lost a moment sooner.

import { cancellationFor } from './errors.js';
import { Flag } from './flags.js';
import { LimitedTask } from './limited-task.js';
import type { TaskState } from './machine.js';
import type { TaskObserver, TaskSnapshot } from './task.js';
import { TaskNode, type Watcher } from './task-node.js';

/** Something that has been given back. */
export interface Refund {
  /** Whether it can be taken again now. */
  isAvailable(): boolean;
  /** Called only while it is available. */
  retake(): void;
}

/** A task whose result may be something that others then cannot have: an item, a permit, or a list of those. */
export abstract class Taker<T = unknown> extends LimitedTask<T> {
  /** How many combinators and continuations may still pass its result on. */
  private followers = 0;
  private refund: Refund | undefined = undefined;

  /** Undoes its completion, if there is anything to undo. */
  protected abstract giveBack(lostRace: boolean): Refund | undefined;

  /** It goes on, but what it takes reaches nobody unless `loser`, which is it or follows it, is wanted again. */
  abstract strand(loser: Taker): void;

  /** Whether it can take anything at all. */
  abstract get takes(): boolean;

  get isWanted(): boolean {
    return this.followers > 0 || !!(this.flags & Flag.Observed);
  }

  /** Whether it holds something that nobody has read, and that only `loser` could pass on. */
  isTakenBy(loser: Taker): boolean {
    const isHeld = super.state === 'completed' && !this.refund;
    return isHeld && !(this.flags & Flag.Observed) && this.followers === (loser === this ? 0 : 1);
  }

  override get state(): TaskState {
    if (this.refund && !this.refund.isAvailable()) this.forfeit();
    return super.state;
  }

  override get result(): T {
    if (super.state === 'completed') this.mark(Flag.Observed);
    return super.result;
  }

  override getSnapshot(): TaskSnapshot<T> {
    if (super.state === 'completed') this.mark(Flag.Observed);
    return super.getSnapshot();
  }

  override subscribe(subscriber: TaskObserver<T> | ((snapshot: TaskSnapshot<T>) => void)): { unsubscribe(): void } {
    this.addFollower();
    return super.subscribe(subscriber);
  }

  override mark(flag: typeof Flag.Observed | typeof Flag.Claimed): void {
    if (flag === Flag.Observed) this.retake();
    super.mark(flag);
  }

  override watch(watcher: Watcher): void {
    // A combinator counts itself, since it may leave again. Any other task that follows this one will read it.
    if (watcher instanceof TaskNode && !(watcher instanceof Taker)) this.addFollower();
    super.watch(watcher);
  }

  addFollower(): void {
    this.followers++;
    this.retake();
  }

  /** A follower has no use for the result. With no other, it is given back. */
  drop(lostRace: boolean): void {
    this.followers--;
    if (!this.isWanted && super.state === 'completed') this.refund = this.giveBack(lostRace);
  }

  /** A follower has stopped waiting, and leaves this task to its maker. */
  leave(): void {
    this.followers--;
    if (!this.isWanted) this.strand(this);
  }

  private retake(): void {
    const { refund } = this;
    this.refund = undefined;
    if (refund?.isAvailable()) refund.retake();
    else if (refund) this.forfeit();
  }

  private forfeit(): void {
    this.refund = undefined;
    this.revoke(cancellationFor(`"${this.name}" lost in race() or all(), and what it gave back has gone to another.`));
  }
}
