import {
  type CancelledError,
  check,
  type FinalState,
  Flag,
  type ScopeNode,
  type Task,
  TaskNode,
  warnOnce,
} from '../../core/index.js';
import type { RestartType } from './policy.js';

/** What `spawn` and `supervise` start: a daemon of its scope, or a child of its supervisor. */
export interface Child<T = unknown> {
  /** Its life cycle. It stays `running` across restarts. */
  readonly task: Task<T>;
  /** Ends it for good, in an orderly way. Resolves once it has ended, however it did. */
  stop(): Promise<void>;
}

/** The options of every child. */
export interface ChildOptions {
  /** Shown in errors and traces. Default: the name of its definition. */
  name?: string | undefined;
  /** When its supervisor starts it again: always, after a fault, or never. Default: `'permanent'`. */
  restart?: RestartType | undefined;
  /** How long it has to stop before it is forced. Default: 5,000; for a job 1,000. */
  grace?: number | undefined;
}

export const CHILD_CHECKS = {
  name: check.string,
  restart: check.oneOf('permanent', 'transient', 'temporary'),
  grace: check.time,
};

/** How one life of a member ended. */
export interface Exit {
  readonly state: FinalState;
  readonly outcome: unknown;
}

export const NORMAL: Exit = { state: 'completed', outcome: undefined };

/** A supervisor, as its members see it. */
export interface Parent {
  readonly scope: ScopeNode;
  adopt(member: Member): void;
  childStarted(member: Member): void;
  /** The member is down, and stays so until it is launched or finished. */
  childExited(member: Member, exit: Exit): void;
}

/** A task that can have several lives. A subclass supplies one life at a time. */
export abstract class Member<T = unknown> extends TaskNode<T> {
  life: 'down' | 'starting' | 'up' = 'down';
  /** How many lives have begun. */
  lives = 0;
  /** Whether this life is the last. */
  isLeaving = false;
  /** Whether the fault that ends this life has reached somebody, so that the task need not answer for it. */
  toldFault = false;

  constructor(
    owner: ScopeNode,
    readonly parent: Parent | undefined,
    readonly options: ChildOptions,
  ) {
    super(owner);
    this.flags = Flag.Daemon;
  }

  /** Begins a life, which calls `up` once it is ready and `exited` once it is over. */
  protected abstract begin(): void;
  /** Ends the life in progress early. */
  abstract halt(cancellation: CancelledError, kill: boolean): void;
  /** Sees the member to an orderly end. Called once. */
  protected abstract windDown(): void;

  get grace(): number {
    return this.options.grace ?? 5_000;
  }

  /** Whether an orderly stop must still give it a life. */
  get owesWork(): boolean {
    return this.lives === 0;
  }

  /** The closest scope above that is not a supervisor's or an actor's. */
  get home(): ScopeNode {
    let scope = this.owner;
    while (scope.task instanceof Member) scope = scope.task.owner;
    return scope;
  }

  submit(): this {
    if (!this.parent && (this.options.restart ?? 'temporary') !== 'temporary') {
      warnOnce(
        '"restart" has no effect without a supervisor. Pass one from supervise() as the owner, in place of the scope.',
      );
    }
    if (!this.owner.admit(this)) return this;
    if (this.parent) this.parent.adopt(this);
    else this.owner.runtime.scheduler.soon(() => this.launch());
    return this;
  }

  launch(): void {
    this.step('start');
    if (this.isDone) return;
    this.toldFault = false;
    this.life = 'starting';
    this.lives++;
    this.begin();
  }

  up(): void {
    this.life = 'up';
    this.parent?.childStarted(this);
  }

  exited(exit: Exit): void {
    this.life = 'down';
    if (this.isLeaving || !this.parent) this.finish(exit);
    else this.parent.childExited(this, exit);
  }

  async stop(): Promise<void> {
    this.leave();
    await this.wait();
  }

  leave(): void {
    if (this.isLeaving || this.isDone) return;
    this.isLeaving = true;
    if (this.life === 'down' && !this.owesWork) this.finish(NORMAL);
    else this.windDown();
  }

  /** Ends the task. The member must be down. */
  finish(exit: Exit): void {
    this.isLeaving = true;
    if (this.toldFault) this.mark(Flag.Claimed);
    this.step('start');
    if (!this.isDone) this.endLike(exit);
  }

  protected override interrupt(cancellation: CancelledError, kill: boolean): void {
    this.isLeaving = true;
    if (this.life === 'down') this.finish({ state: 'cancelled', outcome: cancellation });
    else this.halt(cancellation, kill);
  }
}
