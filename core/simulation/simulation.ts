import { createRoot } from '../dispatch/create-dispatcher.js';
import type { Dispatcher, RootScope } from '../dispatch/dispatcher.js';
import { DeadlockError, NondeterminismError } from '../task/errors.js';
import { Flag } from '../task/flags.js';
import type { TaskState } from '../task/machine.js';
import type { TaskContext } from '../task/task.js';
import type { TaskNode } from '../task/task-node.js';
import type { Thread, ThreadListener, ThreadSetup } from '../threads/thread.js';
import { Agenda } from './agenda.js';
import { Calls } from './calls/calls.js';
import { ioPatches } from './calls/io-patches.js';
import { Chooser } from './chooser.js';
import { StepLimitError } from './errors.js';
import { stepping } from './escapes.js';
import { FaultInjector } from './faults.js';
import { globalPatches } from './globals/global-patches.js';
import { realSensePatches } from './globals/real-senses.js';
import { EPOCH, Senses } from './globals/senses.js';
import { VirtualTimers } from './globals/timers.js';
import { Imports } from './imports.js';
import type { Setting } from './options.js';
import { applyPatches } from './patches.js';
import { outside, places } from './place.js';
import { SimulationProbe } from './probe.js';
import { claimRejections } from './rejections.js';
import type { Coverage } from './search/coverage.js';
import type { Strategy } from './search/strategies.js';
import { SimulatedThread, type ThreadWorld } from './simulated-thread.js';
import { drainReactions, type Stepped, stepThrough } from './stepper.js';
import { headline, label, Trace } from './trace/trace.js';
import { currentTask } from './trace/wait-graph.js';
import { Unwinding } from './unwinding.js';
import { VirtualClock } from './virtual-clock.js';
import type { Failure } from './world.js';

/** A program to simulate. It throws when it sees a broken invariant. */
export type Scenario<T = unknown> = (scope: TaskContext, dispatcher: Dispatcher) => T | PromiseLike<T>;

/** Who looks on. None of it changes what the run does. */
export interface Audience {
  /** One of `Detail`. */
  readonly detail: number;
  readonly log?: ((line: string) => void) | undefined;
  readonly coverage?: Coverage | undefined;
}

/** A spinning job lets a millisecond pass each round, and after this many, any time. */
const LONGEST_SPIN = 10_000;

/** One run of a scenario on the real dispatcher, with every port replaced. */
export class Simulation<T> implements ThreadWorld, Stepped {
  readonly clock = new VirtualClock();
  readonly agenda: Agenda;
  readonly trace: Trace;
  readonly chooser: Chooser;
  readonly coverage: Coverage | undefined;
  readonly probe: SimulationProbe;
  readonly calls: Calls;
  readonly imports = new Imports(() => this.calls.hold());
  readonly root: RootScope;
  main: TaskNode<T> | undefined;
  threads: SimulatedThread[] = [];
  steps = 0;
  isOver = false;
  failure: Failure | undefined;
  private readonly faults: FaultInjector;
  private readonly timers: VirtualTimers | undefined;
  private lastThread = 0;
  private thrown: Failure | undefined;
  private unwinding: Unwinding | undefined;
  /** Whether a plain promise that rejects with no handler is this run's business. */
  private hearsRejections = false;

  constructor(
    private readonly scenario: Scenario<T>,
    readonly setting: Setting,
    strategy: Strategy,
    { detail, log, coverage }: Audience,
  ) {
    const { clock } = this;
    this.coverage = coverage;
    if (coverage) clock.onRemoved = (deadline) => coverage.removed(deadline, clock.now());
    this.agenda = new Agenda(clock, setting.latency);
    this.trace = new Trace(clock, detail, log && ((line) => outside(() => log(line))), () => currentTask.getStore());
    this.chooser = new Chooser(strategy, this.agenda, clock, this.trace, setting.maxSteps);
    this.probe = new SimulationProbe(this, setting.globals ? EPOCH : 0, this.imports);
    this.timers = setting.globals ? new VirtualTimers(this) : undefined;
    this.calls = new Calls(this, this.timers);
    this.faults = new FaultInjector(setting, this, this.trace, coverage);
    const ports = {
      clock,
      scheduler: this.agenda,
      threads: this,
      probe: this.probe,
      random: () => this.chooser.random(),
    };
    const { threads, maxQueue, threadData } = setting;
    this.root = createRoot(ports, { threads, maxQueue, threadData, idleTimeout: Infinity });
    const { events } = this.root.runtime;
    this.trace.follow(events);
    events.witness = (task, state) => this.noticed(task as TaskNode, state);
    events.unheard = (error, task) => this.unhandled(error, task as TaskNode | undefined);
  }

  get result(): T {
    return this.main?.outcome as T;
  }

  get hasEnded(): boolean {
    return this.root.hasEnded;
  }

  get pause(): Promise<unknown> | undefined {
    return this.calls.pause ?? this.unwinding?.pause;
  }

  async run(): Promise<this> {
    const { timers } = this;
    if (timers) {
      applyPatches(globalPatches);
      this.hearRejections();
      // Now, or a real driver that draws a number in some runs only would shift the choices.
      this.chooser.takeSeed();
      await places.run({ timers, senses: new Senses(this, 0), isReal: false }, stepThrough, this);
    } else {
      if (this.coverage) applyPatches(realSensePatches);
      await outside(() => stepThrough(this));
    }
    return this;
  }

  /** Makes the run ready for calls through `withLatency`. */
  openCalls(): Calls {
    applyPatches(ioPatches);
    this.hearRejections();
    return this.calls;
  }

  step(): void {
    if (this.imports.isPending) {
      this.imports.isPending = false;
      for (const thread of this.threads) thread.refresh();
    }
    try {
      if (this.unwinding) this.isOver = !this.unwinding.step();
      else if (!this.main) this.begin();
      else if (this.count() && !this.move()) this.conclude();
    } catch (error) {
      this.fail({ kind: 'threw', error });
    }
  }

  fail(failure: Failure): void {
    if (this.isOver) return;
    if (!this.unwinding) {
      this.failure = failure;
      this.trace.isClosed = true;
      this.chooser.strategy = undefined;
      this.faults.stop();
      this.hearRejections();
      this.unwinding = new Unwinding(this.root, this.calls, () => this.move());
    }
    if (failure.asyncId !== undefined) this.unwinding.escaped(failure.asyncId);
  }

  mustBeInside(): void {
    if (stepping.world === this || this.pause || this.isOver) return;
    const advice =
      'Make everything that it awaits inside the scenario, with no real timers or I/O outside withLatency.';
    const error = new NondeterminismError(`Something outside the simulation resumed the scenario. ${advice}`);
    this.fail({ kind: 'escaped', error });
  }

  meanwhile(job: string, rounds: number): void {
    const advice = `Job "${job}" keeps reading cancelRequested. After its first await, only another lets others run.`;
    if (!this.count(advice) || !drainReactions()) return;
    this.agenda.review();
    const { clock } = this;
    if (this.agenda.moves.length > 0 || rounds >= Math.min(clock.next - clock.now(), LONGEST_SPIN)) this.move();
    drainReactions();
  }

  spawn(listener: ThreadListener, setup: ThreadSetup): Thread {
    const thread = new SimulatedThread(++this.lastThread, this, listener, setup);
    this.threads = [...this.threads.filter((other) => other.isAlive), thread];
    return thread;
  }

  flush(): void {}

  block(ms: number): void {
    const awaited = this.imports.isPending ? 'the import of a fromModule job' : 'a job that awaits';
    const advice = `waitSync cannot wait for ${awaited}, since simulated threads share the event loop.`;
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

  private move(): boolean {
    return this.chooser.move(this.faults);
  }

  /** Counts a step, and says whether it may be taken. */
  private count(advice = 'If it only needs more, raise "maxSteps".'): boolean {
    const { maxSteps } = this.setting;
    if (++this.steps > maxSteps && !this.failure) {
      const message = `The run does not end: it has passed the limit of ${maxSteps} steps. ${advice}`;
      this.fail(this.thrown ?? { kind: 'endless', error: new StepLimitError(`${message}\n${this.describeWaits()}`) });
    }
    return !this.failure && !this.isOver;
  }

  private hearRejections(): void {
    this.hearsRejections = true;
    claimRejections(Simulation.rejected);
  }

  private static rejected(error: unknown): boolean {
    const { world } = stepping;
    if (!(world instanceof Simulation) || !world.hearsRejections) return false;
    world.trace.note(`nobody handles a rejection: ${headline(error)}`);
    world.fail({ kind: 'threw', error });
    return true;
  }

  private noticed(task: TaskNode, state: TaskState): void {
    this.trace.stepped(task, state);
    if (state === 'faulted') this.probe.waits.faulted(task);
    if (state === 'cancelled') this.agenda.dirty = true;
    this.mustBeInside();
  }

  private unhandled(error: unknown, task: TaskNode | undefined): void {
    this.trace.note(`nobody handles a fault of ${label(task)}: ${headline(error)}`);
    // A second fault, where the first has already decided the outcome, is no bug of the program.
    const isOwn = task?.state === 'faulted' && task.outcome === error;
    const secondary = isOwn && (task.owner !== this.root || task.flags & Flag.Claimed);
    if (!secondary) this.fail({ kind: 'threw', error });
  }

  private describeWaits(): string {
    const { probe, calls } = this;
    const obstacles = [...calls.unanswered].filter((call) => !call.isOnItsWay).map((call) => call.obstacle);
    return probe.waits.describe([this.root, ...probe.threadRoots], obstacles);
  }

  private conclude(): void {
    if (this.root.hasEnded) {
      this.calls.noteUnheard();
      this.isOver = true;
      return;
    }
    const waits = this.describeWaits();
    const limit =
      '\nA simulation does not wait for real timers, I/O, or work that began before the run, unless a call through withLatency awaits them.';
    const hint = waits.includes('not a task') && this.calls.unanswered.size === 0 ? limit : '';
    const error = new DeadlockError(`Deadlock: every task waits, and nothing is left to wake one.\n${waits}${hint}`);
    this.fail(this.thrown ?? { kind: 'deadlock', error });
  }
}
