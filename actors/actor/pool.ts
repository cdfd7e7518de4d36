import {
  Admission,
  type CancelledError,
  Flag,
  mustBe,
  type ScopeNode,
  TaskNode,
  type Watcher,
} from '../../core/index.js';
import type { Cell } from './cell.js';
import type { Address, Message } from './message.js';
import type { PoolOptions } from './options.js';

/** FNV-1a, with the high bits folded in because the low ones mix poorly. */
function hash(key: string): number {
  let bits = 0x811c_9dc5;
  for (let index = 0; index < key.length; index++) bits = Math.imul(bits ^ key.charCodeAt(index), 0x0100_0193);
  return (bits ^ (bits >>> 16)) >>> 0;
}

/** The most places that `ready()` promises in one turn. */
const PLACES = 1_024;
/** Handicaps that outweigh any load. */
const [DOWN, FULL] = [2 ** 32, 2 ** 33];

/** Like actors behind one ref. It only routes: the members are children of the pool's owner, and it ends with the last. */
export class ActorPool extends TaskNode<void> implements Address, Watcher {
  readonly feed = undefined;
  ref: object | undefined = undefined;
  private turn = 0;
  private room: Admission | undefined = undefined;
  private remaining: number;
  /** The member whose fault the pool's task has taken over. */
  private culprit: Cell | undefined = undefined;

  constructor(
    private readonly members: readonly Cell[],
    private readonly key: PoolOptions['key'],
  ) {
    super((members[0] as Cell).owner);
    this.remaining = members.length;
    this.step('start');
    for (const member of members) member.watch(this);
  }

  get name(): string {
    return (this.members[0] as Cell).name;
  }

  get home(): ScopeNode {
    return (this.members[0] as Cell).home;
  }

  post(message: Message): Error | undefined {
    if (!this.key) return this.leastBusy().post(message);
    try {
      const key = this.key(...(message.args as never[]));
      if (typeof key !== 'string' && typeof key !== 'number')
        return new TypeError(mustBe('key', 'a string or a number', key));
      return (this.members[hash(String(key)) % this.members.length] as Cell).post(message);
    } catch (error) {
      return error as Error;
    }
  }

  recall(message: Message): void {
    message.address?.recall(message);
  }

  // Not the members' own `ready()`: the message may go to another member than the one that promised a place.
  ready(): Promise<void> {
    if (!this.room) {
      this.room = new Admission(PLACES, this.owner.runtime.scheduler);
      for (const member of this.members) member.onChange = this.recount;
    }
    this.recount();
    return this.room.ready();
  }

  leave(): void {
    for (const member of this.members.toReversed()) member.leave();
  }

  taskEnded(ended: TaskNode): void {
    const member = ended as Cell;
    // With no supervisor to mend it, a pool must not limp on with its fault unseen.
    if (member.state === 'faulted' && !member.parent) {
      if (!this.culprit) {
        this.culprit = member;
        this.flags |= member.flags & Flag.Claimed;
      } else if (member.outcome !== this.culprit.outcome && !(member.flags & Flag.Claimed)) {
        this.owner.runtime.events.report(member.outcome, member);
      }
      member.mark(Flag.Claimed);
      for (const other of this.members) other.cancel(member.outcome);
    }
    this.recount();
    if (--this.remaining > 0) return;
    const worst = this.culprit ?? this.members.find(({ state }) => state === 'faulted');
    if (worst && !this.culprit) this.mark(Flag.Claimed);
    this.endLike(worst ?? this.members.find(({ state }) => state === 'cancelled') ?? member);
  }

  protected override interrupt(cancellation: CancelledError, kill: boolean): void {
    for (const member of this.members.toReversed()) member.request(cancellation, kill);
  }

  private readonly recount = (): void => {
    const vacancies = this.members
      .filter(({ isLeaving, isDone }) => !isLeaving && !isDone)
      .map((open) => open.vacancies);
    // With a key, the next message may be for any member.
    const free = this.key || vacancies.length === 0 ? Math.min(...vacancies) : vacancies.reduce((a, b) => a + b);
    this.room?.setQueued(Math.max(PLACES - free, 0));
  };

  /** A member with room beats one that is full, and one that is up beats one that is not. Equals take turns. */
  private leastBusy(): Cell {
    const { members } = this;
    const cost = (member: Cell): number =>
      member.isLeaving || member.isDone
        ? Infinity
        : member.load + (member.life === 'up' ? 0 : DOWN) + (member.vacancies > 0 ? 0 : FULL);
    this.turn = (this.turn + 1) % members.length;
    let best = members[this.turn] as Cell;
    for (const member of members) if (cost(member) < cost(best)) best = member;
    return best;
  }
}
