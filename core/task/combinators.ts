import { createSpareScope } from '../dispatch/create-dispatcher.js';
import { mustBe } from '../show.js';
import { warnOnce } from '../warning.js';
import { cascade } from './cascade.js';
import { type CancelledError, cancellationFor, messageOf } from './errors.js';
import { Flag } from './flags.js';
import { type Refund, Taker } from './taker.js';
import type { Task } from './task.js';
import type { ScopeNode, Watcher } from './task-node.js';
import { TaskNode } from './task-node.js';

type Results<Tasks extends readonly Task[]> = { -readonly [K in keyof Tasks]: Awaited<Tasks[K]> };
const NONE: readonly Taker[] = [];
const isTaker = (task: TaskNode): task is Taker => task instanceof Taker && task.takes;

/**
 * A task that follows others. It takes no place among its owner's children, since its inputs have
 * theirs: the owner waits for those and cancels those, and answers only for this task's fault.
 */
abstract class Combinator<T> extends Taker<T> implements Watcher {
  protected inputs: readonly TaskNode[];
  protected unfinished: Set<TaskNode>;
  /** The inputs that take something, as long as it may pass their results on. Oldest first. */
  protected takers = NONE;

  constructor(
    readonly name: string,
    tasks: Iterable<Task>,
    needsOne: boolean,
  ) {
    const inputs = readInputs(name, tasks, needsOne);
    super(commonOwner(inputs));
    this.inputs = inputs;
    this.unfinished = new Set(inputs);
    if (inputs.some(isTaker)) this.takers = [...this.unfinished].filter(isTaker).sort((a, b) => a.id - b.id);
  }

  /** Called for each input as it ends, and with none if there are no inputs. */
  protected abstract consider(input: TaskNode | undefined): void;

  follow(): this {
    const inputs = [...this.unfinished];
    this.step('start');
    for (const taker of this.takers) taker.addFollower();
    if (inputs.length === 0) this.consider(undefined);
    for (const input of inputs) if (!this.isDone) input.watch(this);
    return this;
  }

  get takes(): boolean {
    return this.takers.length > 0;
  }

  strand(loser: Taker): void {
    for (const taker of this.takers) cascade(() => taker.strand(loser), undefined);
  }

  override obstacle(label: (task: TaskNode) => string): string {
    return `waits for ${[...this.unfinished].map(label).join(', ')}`;
  }

  taskEnded(input: TaskNode): void {
    if (this.unfinished.delete(input)) this.consider(input);
  }

  protected override release(): void {
    for (const input of this.unfinished) input.unwatch(this);
    this.unfinished.clear();
    this.inputs = [];
    if (this.state !== 'completed') for (const taker of this.losersTo(undefined)) taker.leave();
  }

  protected giveBack(lostRace: boolean): Refund {
    const { takers } = this;
    for (const taker of takers) taker.drop(lostRace);
    return {
      isAvailable: () => takers.every(({ state }) => state === 'completed'),
      retake() {
        for (const taker of takers) taker.addFollower();
      },
    };
  }

  /** Keeps `winner` alone among its takers, and returns the others. */
  protected losersTo(winner: TaskNode | undefined): readonly Taker[] {
    const { takers } = this;
    if (takers.length === 0) return NONE;
    this.takers = takers.filter((taker) => taker === winner);
    return takers.filter((taker) => taker !== winner);
  }

  protected completeWithResults(): void {
    const results = this.inputs.map((input) => input.outcome);
    this.step('complete', results);
  }

  /** A taker's result is seen only once this task's is. */
  protected observe(input: TaskNode): void {
    if (input.state !== 'completed' || !isTaker(input)) input.mark(Flag.Observed);
  }

  protected endAs(input: TaskNode): void {
    this.observe(input);
    this.endLike(input);
  }

  /** For a fault that this task took on, but cannot carry. */
  protected passOn(input: TaskNode): void {
    if (input.state === 'faulted') this.owner.runtime.events.reportUnlessObserved(input, Flag.Observed);
  }
}

class WhenAll<T> extends Combinator<T> {
  protected consider(input: TaskNode | undefined): void {
    input?.mark(Flag.Claimed);
    if (this.unfinished.size > 0) return;
    const errors = this.inputs.filter((task) => task.state === 'faulted').map((task) => task.error);
    const cancelled = this.inputs.find((task) => task.state === 'cancelled');
    if (errors.length > 0) {
      const message = `${errors.length} of ${this.inputs.length} tasks faulted. The first: ${messageOf(errors[0])}`;
      this.step('fault', new AggregateError(errors, message));
    } else if (cancelled) this.endAs(cancelled);
    else this.completeWithResults();
  }

  protected override interrupt(cancellation: CancelledError, kill: boolean): void {
    for (const input of new Set(this.inputs)) this.passOn(input);
    super.interrupt(cancellation, kill);
  }
}

class WhenAny<T> extends Combinator<T> {
  protected consider(task: TaskNode): void {
    this.observe(task);
    for (const loser of this.losersTo(task)) loser.leave();
    this.step('complete', { index: this.inputs.indexOf(task), task });
  }
}

/** `all` and `race`: once one input decides the outcome, the others are cancelled and awaited. */
class Contest<T> extends Combinator<T> {
  private decider: TaskNode | undefined = undefined;

  protected consider(input: TaskNode | undefined): void {
    input?.mark(Flag.Claimed);
    if (input && this.decider) {
      this.passOn(input);
      warnIfDropped(input);
    } else if (input && (this.name === 'race' || input.state !== 'completed')) {
      this.decider = input;
      const losers = this.losersTo(input.state === 'completed' ? input : undefined);
      for (const other of this.inputs) if (!this.unfinished.has(other) && other !== input) warnIfDropped(other);
      if (this.unfinished.size > 0) {
        const outcome = `"${input.name}" was ${input.state === 'completed' ? 'first' : input.state}`;
        this.interrupt(cancellationFor(`${outcome}, which decided ${this.name}().`), false);
      }
      // After the cancels, so that nothing is given back to another loser.
      for (const loser of losers) this.dropOnceDone(loser);
    }
    if (this.unfinished.size > 0 || this.isDone) return;
    if (this.decider) this.endAs(this.decider);
    else this.completeWithResults();
  }

  protected override interrupt(cancellation: CancelledError, kill: boolean): void {
    const cancel = (input: TaskNode): void => input.request(cancellation, kill);
    for (const input of [...this.unfinished].reverse()) cascade(cancel, input);
  }

  private dropOnceDone(loser: Taker): void {
    const drop = (): void => loser.drop(this.name === 'race');
    if (loser.isDone) drop();
    else loser.watch({ taskEnded: drop });
  }
}

/** A body has seen the item that it received, so that cannot be given back. One that has seen several is a consumer. */
function warnIfDropped(loser: TaskNode): void {
  if ((loser.flags & (Flag.Received | Flag.ReceivedAgain)) !== Flag.Received) return;
  if (loser.state !== 'completed' || loser.outcome === undefined) return;
  loser.owner.runtime.scheduler.drained(() => {
    if (loser.flags & Flag.Observed) return;
    warnOnce(
      'race() or all() dropped the result of a task that had received from a channel, so the item may be lost. ' +
        'Pass the receive itself, which gives its item back, or await that task too.',
    );
  });
}

function readInputs(name: string, tasks: Iterable<Task>, needsOne: boolean): TaskNode[] {
  if (typeof tasks?.[Symbol.iterator] !== 'function') throw new TypeError(mustBe('tasks', 'an array of tasks', tasks));
  const inputs: unknown[] = [...tasks];
  const index = inputs.findIndex((input) => !(input instanceof TaskNode));
  if (index >= 0) {
    throw new TypeError(mustBe(`tasks[${index}]`, 'a task (scope.run turns a promise into one)', inputs[index]));
  }
  if (needsOne && inputs.length === 0) throw new RangeError(`"tasks" is empty, so ${name}() could never end.`);
  return inputs as TaskNode[];
}

/** The closest open scope that owns all the inputs, or else the root of the first. */
function commonOwner(inputs: readonly TaskNode[]): ScopeNode {
  const first = inputs[0]?.owner;
  if (!first) return createSpareScope();
  if (inputs.every((input) => input.owner === first)) return first.nearestOpen();
  const line: ScopeNode[] = [];
  for (let scope: ScopeNode | undefined = first; scope; scope = scope.task?.owner) line.push(scope);
  let highest = 0;
  for (const input of inputs) {
    let scope = input.owner;
    while (scope.task && !line.includes(scope)) scope = scope.task.owner;
    highest = Math.max(highest, line.includes(scope) ? line.indexOf(scope) : line.length - 1);
  }
  return (line[highest] as ScopeNode).nearestOpen();
}

/**
 * Waits for every task. Faults with an `AggregateError` of all faults in argument order, else is
 * cancelled if one was, else gives the results. Cancelling it ends only the wait.
 */
export function whenAll<const Tasks extends readonly Task[]>(tasks: Tasks): Task<Results<Tasks>>;
export function whenAll<T>(tasks: Iterable<Task<T>>): Task<T[]>;
export function whenAll(tasks: Iterable<Task>): Task {
  return new WhenAll('whenAll', tasks, false).follow();
}

/** Gives the first task to end, however it ended. The others go on. Cancelling it ends only the wait. */
export function whenAny<T extends Task>(tasks: Iterable<T>): Task<{ index: number; task: T }> {
  return new WhenAny<{ index: number; task: T }>('whenAny', tasks, true).follow();
}

/** Gives the results, or the first failure once the others are cancelled and have ended. */
export function all<const Tasks extends readonly Task[]>(tasks: Tasks): Task<Results<Tasks>>;
export function all<T>(tasks: Iterable<Task<T>>): Task<T[]>;
export function all(tasks: Iterable<Task>): Task {
  return new Contest('all', tasks, false).follow();
}

/** Ends as the first task to end did, once the others are cancelled and have ended. */
export function race<T extends Task>(tasks: Iterable<T>): Task<Awaited<T>> {
  return new Contest<Awaited<T>>('race', tasks, true).follow();
}
