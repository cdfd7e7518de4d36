import { type Backoff, BaseScope, check, checkBackoff, mustBe, type Scope, type ScopeNode } from '../../core/index.js';
import { CHILD_CHECKS, type Child, type ChildOptions, type Member, type Parent } from './member.js';
import type { Strategy } from './policy.js';
import { SupervisorTask } from './supervisor.js';

/** The options of `supervise`. */
export interface SupervisorOptions extends Omit<ChildOptions, 'grace'> {
  /** Who restarts with a child: nobody, all, or those started after it. Default: `'one-for-one'`. */
  strategy?: Strategy | undefined;
  /** The most restarts `within` any stretch of time. One more faults the supervisor. Default: 3. */
  maxRestarts?: number | undefined;
  /** Default: 5,000. */
  within?: number | undefined;
  /** The pause before a restart, as for `retry`. Default: none. */
  backoff?: Backoff | undefined;
  /** How long a child must have been up for its backoff to begin anew. Default: `within`. */
  healthyAfter?: number | undefined;
}

declare const supervises: unique symbol;

/** Restarts the children that `spawn` and `supervise` give it. `stop()` stops them in reverse order. */
export interface Supervisor extends Child<void> {
  /** Exists for the type checker only. */
  readonly [supervises]: true;
}

/** The face of a supervisor or a supervised job. */
export class ChildHandle implements Child {
  constructor(readonly task: Member) {}

  stop(): Promise<void> {
    return this.task.stop();
  }
}

const CHECKS = {
  name: CHILD_CHECKS.name,
  restart: CHILD_CHECKS.restart,
  strategy: check.oneOf('one-for-one', 'one-for-all', 'rest-for-one'),
  maxRestarts: check.number('a whole number, 0 or more, or Infinity', (n) => n >= 0 && Math.floor(n) === n),
  within: check.time,
  backoff: checkBackoff,
  healthyAfter: check.time,
};

/** The scope that a new child joins, and its supervisor if it has one. */
export function placeUnder(owner: Scope | Supervisor): [ScopeNode, Parent | undefined] {
  if (owner instanceof ChildHandle && owner.task instanceof SupervisorTask) return [owner.task.scope, owner.task];
  if (owner instanceof BaseScope) return [owner, undefined];
  throw new TypeError(mustBe('owner', "a dispatcher, a task's or an actor's context, or a supervisor", owner));
}

/** Starts a supervisor, as a daemon of a scope or as a child of another supervisor. */
export function supervise(owner: Scope | Supervisor, options?: SupervisorOptions): Supervisor {
  const [scope, parent] = placeUnder(owner);
  check.options(options, CHECKS);
  const { name, restart, strategy = 'one-for-one', maxRestarts = 3, within = 5_000, ...rest } = options ?? {};
  const { backoff = 0, healthyAfter = within } = rest;
  const policy = { strategy, maxRestarts, within, backoff: structuredClone(backoff), healthyAfter };
  const task = new SupervisorTask(scope, parent, { name, restart }, policy).submit();
  return new ChildHandle(task) as unknown as Supervisor;
}
