import { type CancelledError, Flag, mustBe, type ScopeNode, TaskNode, type Watcher } from '../../core/index.js';
import type { Cell } from './cell.js';
import type { Address, Letter } from './letter.js';
import type { PoolOptions } from './options.js';

/** FNV-1a, with the high bits folded in because the low ones mix poorly. */
function hash(key: string): number {
  let bits = 0x811c_9dc5;
  for (let index = 0; index < key.length; index++) bits = Math.imul(bits ^ key.charCodeAt(index), 0x0100_0193);
  return (bits ^ (bits >>> 16)) >>> 0;
}

/** Like actors behind one ref. It only routes: the members are children of the pool's owner, and it ends with the last. */
export class ActorPool extends TaskNode<void> implements Address, Watcher {
  readonly feed = undefined;
  ref: object | undefined;
  private turn = 0;
  private remaining: number;
  /** The member whose fault the pool's task has taken over. */
  private culprit: Cell | undefined;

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

  post(letter: Letter): Error | undefined {
    if (!this.key) return this.leastBusy().post(letter);
    try {
      const key = this.key(...(letter.args as never[]));
      if (typeof key !== 'string' && typeof key !== 'number')
        return new TypeError(mustBe('key', 'a string or a number', key));
      return (this.members[hash(String(key)) % this.members.length] as Cell).post(letter);
    } catch (error) {
      return error as Error;
    }
  }

  recall(letter: Letter): void {
    letter.address?.recall(letter);
  }

  async ready(): Promise<void> {
    // With a key, the next message may be for any member.
    await Promise.all((this.key ? this.members : [this.leastBusy()]).map((member) => member.ready()));
  }

  leave(): void {
    for (const member of this.members.toReversed()) member.leave();
  }

  taskEnded(ended: TaskNode): void {
    const member = ended as Cell;
    // With no supervisor to mend it, a pool must not limp on with its fault unseen.
    if (member.state === 'faulted' && !member.keeper) {
      if (!this.culprit) {
        this.culprit = member;
        this.flags |= member.flags & Flag.Claimed;
        member.mark(Flag.Claimed);
      }
      for (const other of this.members) other.cancel(member.outcome);
    }
    if (--this.remaining > 0) return;
    const worst = this.culprit ?? this.members.find(({ state }) => state === 'faulted');
    if (worst && !this.culprit) this.mark(Flag.Claimed);
    this.endLike(worst ?? this.members.find(({ state }) => state === 'cancelled') ?? member);
  }

  protected override interrupt(cancellation: CancelledError, kill: boolean): void {
    for (const member of this.members.toReversed()) member.request(cancellation, kill);
  }

  /** A member that is up beats one that is not. Equals take turns. */
  private leastBusy(): Cell {
    const { members } = this;
    const cost = (member: Cell): number =>
      member.isLeaving || member.isDone ? Infinity : member.load + (member.life === 'up' ? 0 : 2 ** 32);
    this.turn = (this.turn + 1) % members.length;
    let best = members[this.turn] as Cell;
    for (const member of members) if (cost(member) < cost(best)) best = member;
    return best;
  }
}
