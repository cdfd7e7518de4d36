import { createRoot } from '../dispatch/create-dispatcher.js';
import type { Dispatcher, RootScope } from '../dispatch/dispatcher.js';
import { DeadlockError, NondeterminismError } from '../task/errors.js';
import { Flag } from '../task/flags.js';
import type { TaskContext } from '../task/task.js';
import type { TaskNode } from '../task/task-node.js';
import type { Thread, ThreadListener, ThreadPort } from '../threads/thread.js';
import { Agenda } from './agenda.js';
import { StepLimitError } from './errors.js';
import { FaultInjector } from './faults.js';
import type { Setting } from './options.js';
import { SimulatedThread, type World } from './simulated-thread.js';
import { drainReactions, isStepping, type Stepped, stepThrough } from './stepper.js';
import { type Strategy, seeded } from './strategies.js';
import { headline, label, Trace } from './trace.js';
import { VirtualClock } from './virtual-clock.js';
import { WaitGraph } from './wait-graph.js';

/** A program to simulate. It throws when it sees a broken invariant. */
export type Scenario<T = unknown> = (scope: TaskContext, dispatcher: Dispatcher) => T | PromiseLike<T>;

export interface Failure {
  readonly kind: 'threw' | 'deadlock' | 'endless' | 'escaped';
  readonly error: unknown;
}

/**
 * A program that polls is never idle, so time moves on after this many steps at one instant, or a tenth of
 * `maxSteps` if that is more; then sooner.
 */
const PATIENCE = 10_000;
const SHORT_PATIENCE = 50;
/** A spinning job lets a millisecond pass each round, and after this many, any time. */
const LONGEST_SPIN = 10_000;

/** One run of a scenario on the real dispatcher, with every port replaced. */
export class Simulation<T> implements World, Stepped, ThreadPort {
  readonly clock = new VirtualClock();
  readonly agenda = new Agenda(this.clock);
  readonly trace: Trace;
  readonly probe: WaitGraph;
  readonly longestJob: number;
  /** The choices made, and the number of options that each had. */
  readonly choices: number[] = [];
  readonly sizes: number[] = [];
  steps = 0;
  isOver = false;
  failure: Failure | undefined;
  private readonly root: RootScope;
  private readonly faults: FaultInjector;
  private threads: SimulatedThread[] = [];
  private lastThread = 0;
  private main: TaskNode<T> | undefined;
  private thrown: Failure | undefined;
  private chance: (() => number) | undefined;
  private isPolling = false;
  private crowd = 0;
  private stepsThisInstant = 0;

  constructor(
    private readonly scenario: Scenario<T>,
    private readonly setting: Setting,
    private readonly strategy: Strategy,
    log?: (line: string) => void,
  ) {
    const { clock, agenda } = this;
    this.longestJob = setting.longestJob;
    this.trace = new Trace(clock, log);
    this.probe = new WaitGraph(this.trace, () => this.record(strategy.flip(), 2) === 1);
    const ports = { clock, scheduler: agenda, threads: this, probe: this.probe, random: () => this.random() };
    this.faults = new FaultInjector(setting, this.trace, this.probe.crashables);
    this.root = createRoot(ports, { threads: setting.threads, maxQueue: setting.maxQueue, idleTimeout: Infinity });
    const { events } = this.root.runtime;
    this.trace.follow(events);
    events.on('state', (task, state) => this.noticed(task as TaskNode, state));
    events.unheard = (error, task) => this.unhandled(error, task as TaskNode | undefined);
  }

  get result(): T {
    return this.main?.outcome as T;
  }

  async run(): Promise<this> {
    await stepThrough(this);
    return this;
  }

  step(): void {
    try {
      if (!this.main) this.begin();
      else if (this.count() && !this.move()) this.conclude();
    } catch (error) {
      this.fail({ kind: 'threw', error });
    }
  }

  escaped(error: NondeterminismError): void {
    this.fail({ kind: 'escaped', error });
  }

  random(): number {
    this.chance ??= seeded(this.record(this.strategy.seed(), 1));
    return this.chance();
  }

  meanwhile(job: string, rounds: number): void {
    const advice = `Job "${job}" keeps reading cancelRequested. After its first await, only another lets others run.`;
    if (!this.count(advice) || !drainReactions()) return;
    this.agenda.review();
    const { clock } = this;
    if (this.agenda.moves.length > 0 || rounds >= Math.min(clock.next - clock.now(), LONGEST_SPIN)) this.move();
    drainReactions();
  }

  spawn(listener: ThreadListener): Thread {
    const thread = new SimulatedThread(++this.lastThread, this, listener);
    this.threads = [...this.threads.filter((other) => other.isAlive), thread];
    return thread;
  }

  flush(): void {}

  block(ms: number): void {
    const advice = 'waitSync cannot wait for a job that awaits, since simulated threads share the event loop.';
    if (!this.count(advice)) throw this.failure?.error;
    this.agenda.review();
    const index = this.agenda.moves.findIndex((move) => move.strand instanceof SimulatedThread);
    if (index >= 0) this.agenda.make(index);
    else if (ms < Infinity) this.clock.advanceTo(this.clock.now() + ms);
  }

  private begin(): void {
    const body = async (ctx: TaskContext): Promise<T> => {
      try {
        return await this.scenario(ctx, this.root);
      } catch (error) {
        this.thrown = { kind: 'threw', error };
        throw error;
      }
    };
    const main = this.root.run(body, { name: 'scenario' }) as TaskNode<T>;
    this.main = main;
    main.watch({
      taskEnded: () => {
        if (main.state === 'completed') void this.root.close();
        else this.fail({ kind: 'threw', error: main.error });
      },
    });
  }

  /** Counts a step, and says whether it may be taken. */
  private count(advice = 'If it only needs more, raise "maxSteps".'): boolean {
    const { maxSteps } = this.setting;
    if (++this.steps > maxSteps && !this.isOver) {
      const message = `The run does not end: it has passed the limit of ${maxSteps} steps. ${advice}`;
      const error = new StepLimitError(`${message}\n${this.probe.describe(this.root)}`);
      this.fail(this.thrown ?? { kind: 'endless', error });
    }
    return !this.isOver;
  }

  /** Makes one choice, or returns false if nothing can happen any more. */
  private move(): boolean {
    const { agenda } = this;
    agenda.review();
    const { moves } = agenda;
    if (this.outwaitPolling()) return true;
    const ordinary = moves.length + (agenda.canWait ? 1 : 0);
    if (ordinary === 0) return false;
    const strikes = this.faults.options(this.root, this.main, this.threads);
    const size = ordinary + strikes.length;
    const choice = size === 1 ? 0 : this.record(this.strategy.choose({ moves, ordinary, size }), size);
    if (choice < moves.length) agenda.make(choice);
    else if (choice < ordinary) this.passTime();
    else strikes[choice - ordinary]?.();
    return true;
  }

  /** Lets time pass for a program that is never idle. Returns whether it reached a deadline. */
  private outwaitPolling(): boolean {
    const { agenda, clock } = this;
    if (agenda.moves.length === 0) this.isPolling = false;
    this.crowd = Math.max(this.crowd, agenda.moves.length);
    const patience = this.isPolling ? SHORT_PATIENCE : Math.max(PATIENCE, this.setting.maxSteps / 10);
    if (++this.stepsThisInstant <= patience + 10 * this.crowd || !clock.hasFuture) return false;
    const { threadsDue } = agenda;
    if (threadsDue < clock.next) {
      // Any further, and a job would take longer than `longestJob`.
      clock.advanceTo(threadsDue);
      return false;
    }
    if (!this.isPolling)
      this.trace.note('the program seems to poll, so time moves on. To put that off, raise "maxSteps"');
    this.isPolling = true;
    this.passTime();
    return true;
  }

  private passTime(): void {
    this.stepsThisInstant = this.crowd = 0;
    this.clock.advanceTo(this.clock.next);
    this.clock.fireNext();
  }

  private record(choice: number, size: number): number {
    this.choices.push(choice);
    this.sizes.push(size);
    return choice;
  }

  private noticed(task: TaskNode, state: string): void {
    if (state === 'faulted') this.probe.faulted(task);
    if (state === 'cancelled') this.agenda.dirty = true;
    if (isStepping(this)) return;
    const advice = 'Make everything that it awaits inside the scenario, with no real timers or I/O.';
    this.escaped(new NondeterminismError(`Something outside the simulation resumed the scenario. ${advice}`));
  }

  private unhandled(error: unknown, task: TaskNode | undefined): void {
    this.trace.note(`nobody handles a fault of ${label(task)}: ${headline(error)}`);
    // A second fault, where the first has already decided the outcome, is no bug of the program.
    const isOwn = task?.state === 'faulted' && task.outcome === error;
    const secondary = isOwn && (task.owner !== this.root || task.flags & Flag.Claimed);
    if (!secondary) this.fail({ kind: 'threw', error });
  }

  private conclude(): void {
    if (this.root.hasEnded) {
      this.isOver = true;
      return;
    }
    const waits = this.probe.describe(this.root);
    const outside = '\nA simulation does not wait for real timers, I/O, or work that began before the run.';
    const hint = waits.includes('not a task') ? outside : '';
    const error = new DeadlockError(`Deadlock: every task waits, and nothing is left to wake one.\n${waits}${hint}`);
    this.fail(this.thrown ?? { kind: 'deadlock', error });
  }

  private fail(failure: Failure): void {
    if (this.isOver) return;
    this.isOver = true;
    this.failure = failure;
  }
}
