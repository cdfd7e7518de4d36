import { type ScopeNode, type Taker, type Watcher, warnOnce } from '../../../core/index.js';

interface Stray {
  /** The task that was left: the wait itself, or a combinator over it. */
  readonly loser: Taker;
  /** Hears of the end of the wait, and of its maker. */
  readonly watcher: Watcher;
  /** Whether its maker has since asked anew. */
  isReplaced: boolean;
}

/**
 * The waits of one line that `whenAny` or `whenAll` left to go on. It is right to keep such a wait and read it later,
 * so there is a warning only once one has taken something and its maker has asked anew, or has ended.
 */
export class Strays {
  private readonly waits = new Map<Taker, Stray>();
  private isDue = false;

  constructor(private readonly name: string) {}

  add(wait: Taker, loser: Taker): void {
    const known = this.waits.get(wait);
    const watcher = known?.watcher ?? { taskEnded: () => this.judgeSoon() };
    this.waits.set(wait, { loser, watcher, isReplaced: false });
    if (known) return;
    wait.watch(watcher);
    wait.owner.task?.watch(watcher);
  }

  /** `owner` asks anew. A call that takes no scope may be anybody's. */
  replace(owner: ScopeNode | undefined): void {
    for (const [wait, stray] of this.waits) stray.isReplaced ||= !owner || wait.owner === owner;
    this.judgeSoon();
  }

  private judgeSoon(): void {
    const [wait] = this.waits.keys();
    if (!wait || this.isDue) return;
    this.isDue = true;
    wait.owner.runtime.scheduler.drained(() => this.judge());
  }

  private judge(): void {
    this.isDue = false;
    for (const [wait, { loser, watcher, isReplaced }] of this.waits) {
      if (!wait.isDone) continue;
      const isUnread = !loser.isWanted && wait.isTakenBy(loser);
      if (isUnread && !isReplaced && !wait.owner.hasEnded) continue;
      this.waits.delete(wait);
      wait.owner.task?.unwatch(watcher);
      if (isUnread) this.warn();
    }
  }

  private warn(): void {
    warnOnce(
      `A wait (${this.name}) went on after whenAny() or whenAll() had ended, and nobody has read what it took. ` +
        'Use race() or all(), which give that back, or keep the task and await it.',
    );
  }
}
