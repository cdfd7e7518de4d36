import {
  type CancelledError,
  cancellationFor,
  cascade,
  type Deadline,
  Fifo,
  messageOf,
  RestartLimitError,
  type ScopeNode,
  type TaskNode,
  type Watcher,
} from '../../core/index.js';
import { type ChildOptions, type Exit, Member, NORMAL, type Parent } from './member.js';
import { deservesRestart, groupOf, type Policy, RestartBudget } from './policy.js';
import { RestartState } from './restart-state.js';
import { SupervisorScope } from './supervisor-scope.js';

/** How long an orderly stop waits for children that have yet to start. */
const LONGEST_LAST_START = 5_000;
/** How much of a lower supervisor's message is quoted, since each level would add to it. */
const LONGEST_CAUSE = 1_500;

/**
 * An event only changes two lists, `toHalt` and `toStart`. `advance` works them off one child at a
 * time: first the halts, from the youngest, and then the starts, from the oldest.
 */
export class SupervisorTask extends Member<void> implements Parent, Watcher {
  private readonly childScope: SupervisorScope = new SupervisorScope(this);
  private readonly restartStates = new Map<Member, RestartState>();
  private toHalt: Member[] = [];
  private toStart = new Fifo<Member>();
  /** The child that must be up, or down, before the next has its turn. */
  private starting: Member | undefined = undefined;
  private halting: Member | undefined = undefined;
  /** How this life ends, once `toHalt` is empty. */
  private ending: Exit | undefined = undefined;
  private patience: Deadline | undefined = undefined;
  /** One error serves every halt, since making one costs more than the rest. */
  private recall: CancelledError | undefined = undefined;
  private budget!: RestartBudget;
  private advancing = false;

  constructor(
    owner: ScopeNode,
    parent: Parent | undefined,
    options: ChildOptions,
    private readonly policy: Policy,
  ) {
    super(owner, parent, options);
  }

  get name(): string {
    return this.options.name ?? 'supervisor';
  }

  override get scope(): ScopeNode {
    return this.childScope;
  }

  override get owesWork(): boolean {
    const members: Member[] = [this];
    for (const member of members) {
      if (member instanceof SupervisorTask ? member.lives === 0 : member.owesWork) return true;
      if (member instanceof SupervisorTask) for (const child of member.children) members.push(child);
    }
    return false;
  }

  private get children(): Member[] {
    return [...this.restartStates.keys()];
  }

  override obstacle(label: (task: TaskNode) => string): string {
    if (this.halting) return `waits for ${label(this.halting)} to stop`;
    return this.starting ? `waits for ${label(this.starting)} to start` : 'supervises';
  }

  adopt(child: Member): void {
    if (this.isLeaving) {
      child.cancel('its supervisor is stopping.');
      return;
    }
    this.restartStates.set(child, new RestartState());
    child.watch(this);
    this.toStart.push(child);
    if (this.toStart.size === 1) this.advanceSoon();
  }

  childStarted(child: Member): void {
    this.restartStates.get(child)?.cameUp(this.childScope.now());
    if (this.starting === child) this.starting = undefined;
    this.advance();
  }

  childExited(child: Member, exit: Exit): void {
    const { restart = 'permanent' } = child.options;
    const state = this.restartStates.get(child) as RestartState;
    const isFault = exit.state === 'faulted';
    state.wentDown(this.childScope.now(), this.policy);
    // A dead thread gives all its actors one error, and the supervisor's own fault already tells of that.
    if (this.ending?.outcome instanceof RestartLimitError && this.ending.outcome.cause === exit.outcome) {
      child.toldFault = true;
    }
    if (!state.isRecalled) {
      if (this.isLeaving || !deservesRestart(restart, exit.state)) child.finish(exit);
      else this.restart(child, exit);
    } else if (restart === 'temporary' || (this.isLeaving && (this.ending || isFault))) child.finish(exit);
    else if (isFault && this.ending) state.lastExit = exit;
    else if (isFault) this.announceRestart(child, exit, 0);
    this.advance();
  }

  taskEnded(child: TaskNode): void {
    this.restartStates.get(child as Member)?.endPause();
    this.restartStates.delete(child as Member);
    if (this.starting === child) this.starting = undefined;
    this.advance();
  }

  halt(cancellation: CancelledError, kill: boolean): void {
    if (!this.ending || this.ending === NORMAL) this.end({ state: 'cancelled', outcome: cancellation });
    if (kill) this.endChildren((child) => child.kill(cancellation));
    this.advance();
  }

  override finish(exit: Exit): void {
    this.isLeaving = true;
    this.dismiss(exit);
    super.finish(exit);
  }

  protected begin(): void {
    this.budget = new RestartBudget(this.policy.maxRestarts, this.policy.within);
    this.planStarts(this.children);
    for (const [child, state] of this.restartStates) {
      const { lastExit } = state;
      state.lastExit = undefined;
      if (lastExit && !child.toldFault) this.announceRestart(child, lastExit, 0);
    }
    this.advance();
  }

  protected windDown(): void {
    if (this.ending) return;
    for (const state of this.restartStates.values()) state.endPause();
    this.planStarts(this.children);
    if (this.starting?.life === 'down') this.starting = undefined;
    this.patience = this.owner.runtime.clock.after(LONGEST_LAST_START, () => {
      // If it is down, it still waits for its own supervisor to start it.
      if (this.life === 'down') this.finish(NORMAL);
      else this.end(NORMAL);
      this.advance();
    });
    this.advanceSoon();
  }

  protected override withdraw(): void {
    if (this.state === 'pending') this.dismiss(NORMAL);
  }

  protected override release(): void {
    this.patience?.cancel();
    this.childScope.finishScope();
  }

  /** Ends the tasks of the children, which are all down. */
  private dismiss({ outcome }: Exit): void {
    if (this.restartStates.size === 0) return;
    const cancellation = cancellationFor(outcome ?? 'its supervisor has ended.');
    this.endChildren((child) => child.cancel(cancellation));
  }

  private endChildren(end: (child: Member) => void): void {
    for (const child of this.children.reverse()) cascade(() => this.endHeld(child) || end(child), undefined);
  }

  /** Ends a child's task with the exit that was held back, and returns whether there was one. */
  private endHeld(child: Member): boolean {
    const exit = this.restartStates.get(child)?.lastExit;
    if (exit) child.finish(exit);
    return !!exit;
  }

  private restart(child: Member, exit: Exit): void {
    const { policy } = this;
    if (!this.budget.spend(this.childScope.now())) {
      this.giveUp(child, exit);
      return;
    }
    const isAlone = policy.strategy === 'one-for-one';
    if (!isAlone) {
      const group = groupOf(policy.strategy, this.restartStates.keys(), child);
      const halted = new Set([...group, ...this.toHalt]);
      this.planHalts(this.children.filter((other) => halted.has(other)));
      this.planStarts(this.children);
    }
    const resume = (): void => (isAlone ? child.launch() : this.advance());
    const delay = (this.restartStates.get(child) as RestartState).pause(this.owner.runtime, policy, resume);
    // Children that do not depend on this one need not wait out its backoff.
    if (!isAlone || (delay > 0 && this.starting === child)) this.starting = undefined;
    this.announceRestart(child, exit, delay);
  }

  private announceRestart(child: Member, { state, outcome }: Exit, delay: number): void {
    this.owner.runtime.events.emit('restart', child, { error: state === 'faulted' ? outcome : undefined, delay });
  }

  private giveUp(child: Member, exit: Exit): void {
    const { maxRestarts, within } = this.policy;
    const cause = messageOf(exit.outcome);
    const isLong = exit.outcome instanceof RestartLimitError && cause.length > LONGEST_CAUSE;
    const how = exit.state === 'faulted' ? `faulted: ${isLong ? `… ${cause.slice(-LONGEST_CAUSE)}` : cause}` : 'ended.';
    const message =
      `"${this.name}" gave up after more than ${maxRestarts} restarts within ${within} ms. ` +
      `Fix the child, or raise "maxRestarts". The last time, "${child.name}" ${how}`;
    child.toldFault = true;
    (this.restartStates.get(child) as RestartState).lastExit = exit;
    this.end({ state: 'faulted', outcome: new RestartLimitError(message, { cause: exit.outcome }) });
  }

  private end(exit: Exit): void {
    this.ending = exit;
    this.planHalts(this.children);
    this.starting = this.halting = undefined;
    this.patience?.cancel();
    for (const state of this.restartStates.values()) state.endPause();
  }

  private planHalts(children: Member[]): void {
    this.toHalt = children;
    for (const child of children) (this.restartStates.get(child) as RestartState).isRecalled = true;
  }

  /** Those that are up when their turn comes are passed over. */
  private planStarts(children: Member[]): void {
    this.toStart = new Fifo();
    for (const child of children) this.toStart.push(child);
  }

  private advanceSoon(): void {
    this.owner.runtime.scheduler.soon(() => this.advance());
  }

  // Starts, stops and faults all pass from level to level through here, and a tree may be deeper than the stack.
  private advance(): void {
    cascade(SupervisorTask.takeSteps, this);
  }

  private static takeSteps(supervisor: SupervisorTask): void {
    if (supervisor.advancing) return;
    supervisor.advancing = true;
    while (supervisor.life !== 'down' && supervisor.takeStep());
    supervisor.advancing = false;
  }

  /** Returns false if there is nothing to do but wait. */
  private takeStep(): boolean {
    const { ending } = this;
    if (this.halting && this.halting.life !== 'down') return false;
    this.halting = this.toHalt.pop();
    if (this.halting) this.takeDown(this.halting);
    else if (ending) {
      this.ending = undefined;
      this.exited(ending);
    } else if (this.starting) return false;
    else if (this.toStart.size > 0) return this.startNext();
    else if (this.life === 'starting') this.up();
    else if (this.isLeaving) this.end(NORMAL);
    else return false;
    return true;
  }

  private takeDown(child: Member): void {
    if (child.isDone || (this.isLeaving && this.endHeld(child))) return;
    if (this.ending === NORMAL) {
      if (child.life === 'down') child.finish(NORMAL);
      else child.leave();
    } else if (this.cancelRequested) child.cancel(this.outcome);
    else if (child.life !== 'down') {
      child.halt((this.recall ??= cancellationFor(`"${this.name}" is stopping its children.`)), false);
    }
  }

  private startNext(): boolean {
    const child = this.toStart.peek() as Member;
    const state = this.restartStates.get(child);
    if (state?.isPausing) return false;
    this.toStart.shift();
    if (!state || child.isDone || child.life !== 'down' || (this.isLeaving && !child.owesWork)) return true;
    state.isRecalled = false;
    this.starting = child;
    child.launch();
    return true;
  }
}
