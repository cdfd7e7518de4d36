import { Fifo } from '../fifo.js';
import type { Ports, Probe } from '../ports.js';
import { type CancelledError, ThreadCrashedError } from '../task/errors.js';
import { copy, type Packed, pack, unpack } from '../threads/codec/codec.js';
import { type JobHost, JobRun } from '../threads/job-run.js';
import { Resources, simulatedResources } from '../threads/per-thread.js';
import {
  type Assignment,
  Report,
  type Thread,
  type ThreadListener,
  type ThreadPort,
  type ThreadSetup,
} from '../threads/thread.js';
import type { Agenda, Move } from './agenda.js';
import type { Imports } from './imports.js';
import { ThreadClock } from './virtual-clock.js';
import type { Failure, World } from './world.js';

/** What a simulated thread needs of its simulation. */
export interface ThreadWorld extends World, ThreadPort {
  readonly probe: Probe & World['probe'];
  readonly imports: Imports;
  readonly failure: Failure | undefined;
  /** Lets the rest of the program go on while a job spins. `rounds` counts the calls of this spin. */
  meanwhile(job: string, rounds: number): void;
}

/** A job that asks this often whether it is cancelled, with no await between, is taken to be spinning. */
const POLLS_PER_ROUND = 10_000;

/** One of a thread's two lines of work. It is on the agenda while it has something to do. */
class Activity implements Move {
  latest = 0;
  private listed = false;

  constructor(
    readonly strand: SimulatedThread,
    private readonly isPossible: () => boolean,
    private readonly act: () => void,
  ) {}

  isStale(): boolean {
    this.listed &&= this.isPossible();
    return !this.listed;
  }

  make(): void {
    this.listed = false;
    this.act();
    this.strand.refresh();
  }

  /** Returns whether it has something to do. */
  offerTo(agenda: Agenda, latest: number): boolean {
    const possible = this.isPossible();
    if (possible && !this.listed) {
      this.listed = true;
      this.latest = latest;
      agenda.moves.push(this);
    } else if (!possible && this.listed) agenda.dirty = true;
    return possible;
  }
}

/** Runs jobs on this event loop. Claiming, running, hearing and reporting are each a move of the schedule. */
export class SimulatedThread implements Thread, JobHost {
  readonly ports: Ports;
  readonly resources: Resources;
  isAlive = true;
  private readonly clock: ThreadClock;
  private readonly offers = new Map<Assignment, Packed>();
  private readonly inbox = new Fifo<() => void>();
  private readonly outbox = new Fifo<[Report, Assignment | undefined, Packed]>();
  private claimed: Assignment | undefined;
  private run: JobRun | undefined;
  private cancellation: CancelledError | undefined;
  private booted = false;
  private isHost = false;
  /** The threads that it has started, which die with it. */
  private readonly offspring: SimulatedThread[] = [];
  private polls = 0;
  /** Since when it has had something to do without a break. */
  private busySince: number | undefined;
  private readonly working = new Activity(
    this,
    () =>
      this.isAlive && (this.inbox.size > 0 || (!this.claimed && this.offers.size > 0 && !this.world.imports.isPending)),
    () => (this.inbox.size > 0 ? this.hear() : this.claim()),
  );
  private readonly reporting = new Activity(
    this,
    () => this.outbox.size > 0,
    () => this.deliver(),
  );

  constructor(
    readonly id: number,
    private readonly world: ThreadWorld,
    private readonly listener: ThreadListener,
    { threadData }: ThreadSetup,
  ) {
    this.resources = new Resources(unpack(copy(threadData)), () => this.report(Report.Opened));
    const { agenda } = world;
    this.clock = new ThreadClock(world.clock);
    this.ports = {
      clock: this.clock,
      probe: world.probe,
      random: () => world.chooser.random(),
      threads: { spawn: (...args) => this.spawn(...args), flush() {}, block: (ms) => world.block(ms) },
      scheduler: {
        soon: (callback) => agenda.soon(() => this.isAlive && callback()),
        drained: (callback) => agenda.drained(() => this.isAlive && callback()),
        turn: (callback, waiter) => this.isAlive && agenda.turn(callback, waiter, () => !this.isAlive),
      },
    };
    agenda.soon(() => this.boot());
  }

  /** The name of the job that it has claimed. */
  get job(): string | undefined {
    return this.claimed?.job.name;
  }

  offer(assignment: Assignment): void {
    this.isHost = !!assignment.isHost;
    this.world.imports.need(assignment.job);
    this.offers.set(assignment, copy(assignment.input, assignment.options.transfer));
    this.refresh();
  }

  recall(assignment: Assignment): boolean {
    const recalled = this.offers.delete(assignment);
    this.refresh();
    return recalled;
  }

  cancel(assignment: Assignment, cancellation: CancelledError): void {
    if (assignment !== this.claimed) return;
    const arrived = unpack(copy(pack(cancellation))) as CancelledError;
    this.cancellation ??= arrived;
    this.post((run) => run.stop(arrived));
  }

  send(assignment: Assignment, value: unknown): void {
    const packed = copy(pack(value));
    if (assignment === this.claimed) this.post((run) => run.onMessage?.(unpack(packed)));
  }

  hasFinished(assignment: Assignment): boolean {
    return assignment === this.claimed && !this.run;
  }

  close(): void {
    const closing = (): Promise<void> => this.resources.close((error) => this.report(Report.CloseFailed, error));
    // Or it could outlast its grace for no reason of its own.
    this.isHost = true;
    this.inbox.push(() => void closing().then(() => this.report(Report.Closed)));
    this.refresh();
  }

  terminate(): void {
    this.stop();
    this.listener.exited();
  }

  crash(): void {
    this.stop();
    this.listener.crashed(new ThreadCrashedError('The simulation crashed the thread.'));
  }

  checkForCancel(): void {
    if (this.cancellation) this.run?.stop(this.cancellation);
    else if (++this.polls % POLLS_PER_ROUND === 0) {
      if (this.isAlive) this.world.meanwhile(this.job as string, this.polls / POLLS_PER_ROUND);
      // Only a throw can stop code that shares this event loop.
      if (!this.isAlive || this.world.failure || this.world.isOver)
        throw new ThreadCrashedError('The simulated thread is gone.');
    }
  }

  readControl(): void {
    while (this.isAlive && this.inbox.size > 0) this.hear();
    this.refresh();
  }

  whenIdle(): void {}

  report(report: Report, value?: unknown, transfer?: readonly object[]): void {
    if (!this.isAlive) return;
    this.outbox.push([report, this.claimed, copy(pack(value, transfer), transfer)]);
    if (report >= Report.Returned) this.run = undefined;
    this.refresh();
  }

  /** Puts what it can do on the agenda. */
  refresh(): void {
    const { agenda, clock, setting } = this.world;
    const since = this.busySince ?? clock.now();
    const latest = this.isHost ? -Infinity : since + setting.longestJob;
    const works = this.working.offerTo(agenda, latest);
    const reports = this.reporting.offerTo(agenda, latest);
    this.busySince = works || reports ? since : undefined;
  }

  private stop(): void {
    this.isAlive = false;
    this.clock.stop();
    for (const thread of this.offspring) thread.stop();
    this.world.agenda.dirty = true;
    while (this.outbox.size > 0) this.deliver();
  }

  private spawn(listener: ThreadListener, setup: ThreadSetup): Thread {
    const thread = this.world.spawn(listener, setup);
    this.offspring.push(thread as SimulatedThread);
    return thread;
  }

  private boot(): void {
    if (this.booted || !this.isAlive) return;
    this.booted = true;
    this.listener.reported(Report.Ready, undefined, undefined);
  }

  private claim(): void {
    this.boot();
    const [assignment, input] = this.offers.entries().next().value as [Assignment, Packed];
    const { job, attempt, buffer, options, idempotencyKey, traceparent } = assignment;
    this.offers.delete(assignment);
    this.claimed = assignment;
    this.cancellation = undefined;
    this.polls = 0;
    this.run = new JobRun(this, {
      url: job.url,
      name: job.name,
      attempt,
      buffer,
      timeout: options.timeout,
      idempotencyKey,
      traceparent,
    });
    const loaded = this.world.imports.get(job);
    this.post((run) =>
      loaded instanceof Error ? this.report(Report.Failed, loaded) : run.execute(loaded, unpack(input)),
    );
    this.listener.reported(Report.Started, assignment, undefined);
  }

  private hear(): void {
    const action = this.inbox.shift() as () => void;
    if (simulatedResources.isNeeded) simulatedResources.storage.run(this.resources, action);
    else action();
  }

  private post(action: (run: JobRun) => void): void {
    const { run } = this;
    if (run) this.inbox.push(() => run === this.run && action(run));
    this.refresh();
  }

  private deliver(): void {
    const [report, assignment, value] = this.outbox.shift() as [Report, Assignment, Packed];
    if (report >= Report.Returned) this.claimed = this.busySince = undefined;
    this.listener.reported(report, assignment, unpack(value));
  }
}
