import {
  type CancelledError,
  check,
  Flag,
  NOWHERE,
  OrderedQueue,
  type QueueEntry,
  type Refund,
  type Scope,
  type ScopeNode,
  scopeNode,
  Taker,
  type TaskNode,
  type TaskOptions,
  WAIT_CHECKS,
  type WaitOptions,
  warnOnce,
} from '../../../core/index.js';
import { racingCallerOf } from './promise-race.js';
import { Strays } from './strays.js';

/** The options of every lock, event and channel. */
export interface Named {
  /** Shown in errors, traces and deadlock reports. */
  name?: string | undefined;
}

export const NAME_CHECKS = { name: check.string };

/** `kind`, and the name if there is one. */
export function titleOf(kind: string, options: Named | undefined): string {
  return options?.name === undefined ? kind : `${kind} "${options.name}"`;
}

export type Label = (task: TaskNode) => string;

// A look at the stack costs as much as ten waits. So a line looks at its first awaits while the process has looks to
// spare, and otherwise one await in many is looked at.
const FIRST_LOOKS = 32;
const LOOK_PERIOD = 251;
let spareLooks = 4_096;
let unseen = 0;

/** The tasks that wait for one thing, first come, first served. */
export class Line<T, Cargo = undefined> extends OrderedQueue<Waiter<T, Cargo>> {
  strays: Strays | undefined = undefined;
  isForSends = false;
  /** What a trace says of a task whose wait is over. */
  outcome = 'resumes';
  private awaits = 0;

  constructor(
    readonly name: string,
    /** Why they wait, for a deadlock report. */
    readonly explain: (label: Label) => string,
    /** Undoes a wait that has completed and lost. A line whose waits change nothing has none. */
    readonly giveBack?: (waiter: Waiter<T, Cargo>, lostRace: boolean) => Refund | undefined,
  ) {
    super(() => false);
  }

  /** Makes a task of `scope` and puts it last. The caller then serves the line. */
  join(scope: Scope, options: WaitOptions | undefined, cargo: Cargo, role?: TaskOptions): Waiter<T, Cargo> {
    const owner = scopeNode(scope);
    check.options(options, WAIT_CHECKS);
    this.strays?.replace(owner);
    const waiter = new Waiter(owner, this, cargo);
    waiter.flags |= (role?.shield ? Flag.Shield : 0) | (role?.daemon ? Flag.Daemon : 0);
    return waiter.enter(options);
  }

  /** Called as `getter` gives out the `then` of one of its waits. */
  awaited(getter: () => unknown): void {
    if (!this.giveBack) return;
    if (spareLooks > 0 && this.awaits++ < FIRST_LOOKS) spareLooks--;
    else if (++unseen < LOOK_PERIOD) return;
    else unseen = 0;
    const caller = racingCallerOf(getter);
    if (!caller) return;
    warnOnce(
      `Promise.${caller} was given a wait (${this.name}). If that loses, it still takes effect, and nobody hears of it. ` +
        "Use race() from 'callboard', or the wait's timeout option.",
    );
  }
}

/** A place in a line. It is either served or cancelled, never both, so nothing is handed to a task that has left. */
export class Waiter<T, Cargo> extends Taker<T> implements QueueEntry<Waiter<T, Cargo>> {
  place = NOWHERE;
  ahead: Waiter<T, Cargo> | undefined = undefined;
  behind: Waiter<T, Cargo> | undefined = undefined;
  private isChosen = false;

  constructor(
    owner: ScopeNode,
    private readonly line: Line<T, Cargo>,
    public cargo: Cargo,
  ) {
    super(owner);
  }

  static {
    const { then } = Taker.prototype;
    function get(this: Waiter<unknown, unknown>): unknown {
      this.line?.awaited(get);
      return then;
    }
    Object.defineProperty(Waiter.prototype, 'then', { get, configurable: true });
  }

  get takes(): boolean {
    return this.line.giveBack !== undefined;
  }

  get name(): string {
    return this.line.name;
  }

  override obstacle(label: Label): string {
    return this.line.explain(label);
  }

  enter(options: WaitOptions | undefined): this {
    if (this.owner.admit(this) && options) this.limit(options);
    if (this.isDone) return this;
    this.line.add(this);
    this.owner.runtime.probe?.narrator?.tell(this.owner.task, `waits for ${this.name}`, this);
    return this;
  }

  /** Commits it to being served. Whatever the listeners of any task do from here on, it will be. */
  choose(): this {
    this.line.remove(this);
    this.isChosen = true;
    return this;
  }

  serve(value: T): void {
    this.owner.runtime.probe?.narrator?.tell(this.owner.task, this.line.outcome);
    this.choose().step('start');
    this.step('complete', value);
  }

  override request(cancellation: CancelledError, kill: boolean): void {
    if (!this.isChosen) super.request(cancellation, kill);
  }

  strand(loser: Taker): void {
    // A send that goes on hands its item over, which loses nothing.
    if (this.line.isForSends) return;
    this.line.strays ??= new Strays(this.name);
    this.line.strays.add(this, loser);
  }

  protected giveBack(lostRace: boolean): Refund | undefined {
    return this.line.giveBack?.(this, lostRace);
  }

  protected override release(): void {
    super.release();
    this.line.remove(this);
  }
}
