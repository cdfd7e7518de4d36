import {
  type CancelledError,
  check,
  Flag,
  LimitedTask,
  NOWHERE,
  OrderedQueue,
  type QueueEntry,
  type Scope,
  type ScopeNode,
  scopeNode,
  type TaskNode,
  type TaskOptions,
  WAIT_CHECKS,
  type WaitOptions,
} from '../../../core/index.js';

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

/** The tasks that wait for one thing, first come, first served. */
export class Line<T, Cargo = undefined> extends OrderedQueue<Waiter<T, Cargo>> {
  constructor(
    readonly name: string,
    /** Why they wait, for a deadlock report. */
    readonly explain: (label: Label) => string,
  ) {
    super(() => false);
  }

  /** Makes a task of `scope` and puts it last. The caller then serves the line. */
  join(scope: Scope, options: WaitOptions | undefined, cargo: Cargo, role?: TaskOptions): Waiter<T, Cargo> {
    const owner = scopeNode(scope);
    check.options(options, WAIT_CHECKS);
    const waiter = new Waiter(owner, this, cargo);
    waiter.flags |= (role?.shield ? Flag.Shield : 0) | (role?.daemon ? Flag.Daemon : 0);
    return waiter.enter(options);
  }
}

/** A place in a line. It is either served or cancelled, never both, so nothing is handed to a task that has left. */
export class Waiter<T, Cargo> extends LimitedTask<T> implements QueueEntry<Waiter<T, Cargo>> {
  place = NOWHERE;
  ahead: Waiter<T, Cargo> | undefined = undefined;
  behind: Waiter<T, Cargo> | undefined = undefined;
  private isChosen = false;

  constructor(
    owner: ScopeNode,
    private readonly line: Line<T, Cargo>,
    readonly cargo: Cargo,
  ) {
    super(owner);
  }

  get name(): string {
    return this.line.name;
  }

  override obstacle(label: Label): string {
    return this.line.explain(label);
  }

  enter(options: WaitOptions | undefined): this {
    if (this.owner.admit(this) && options) this.limit(options);
    if (!this.isDone) this.line.add(this);
    return this;
  }

  /** Commits it to being served. Whatever the listeners of any task do from here on, it will be. */
  choose(): this {
    this.line.remove(this);
    this.isChosen = true;
    return this;
  }

  serve(value: T): void {
    this.choose().step('start');
    this.step('complete', value);
  }

  override request(cancellation: CancelledError, kill: boolean): void {
    if (!this.isChosen) super.request(cancellation, kill);
  }

  protected override release(): void {
    super.release();
    this.line.remove(this);
  }
}
