import type { Events } from '../dispatch/events.js';
import { OrderedQueue } from '../ordered-queue.js';
import type { Ports } from '../ports.js';
import { messageOf, ThreadCrashedError } from '../task/errors.js';
import type { Deadline } from '../time/clock.js';
import { Departures } from './departures.js';
import { type PooledJob, PoolWorker, precedes, type WorkerOwner } from './pool-worker.js';
import { type Isolation, Report, type ThreadSetup } from './thread.js';

export interface PoolOptions extends ThreadSetup {
  readonly threads: number;
  readonly minThreads: number;
  readonly idleTimeout: number;
}

/** A thread, as those who watch the pool see it. */
export interface ThreadListing {
  readonly id: number;
  readonly isolation: Isolation;
  readonly dedicated: boolean;
  /** The job that it is on or about to start. */
  readonly job: PooledJob | undefined;
  /** The id of the recycled thread whose place it is getting ready to take. */
  readonly replaces: number | undefined;
}

/** Decides which job goes to which thread, and when threads start and stop. */
export class Pool implements WorkerOwner {
  readonly departures: Departures;
  /** How many threads have been replaced for `recycle`. */
  recycled = 0;
  onOpened: (() => void) | undefined = undefined;
  private readonly queue = new OrderedQueue<PooledJob>(precedes);
  private workers: PoolWorker[] = [];
  private readonly dedicated = new Set<PoolWorker>();
  /** No job at a worker has a lower priority or a higher id. */
  private lowestPriority = Infinity;
  private highestId = 0;
  private flushing = false;
  /** Whether the system has refused a thread during this flush. */
  private refused = false;
  private isClosed = false;
  private idleCheck: Deadline | undefined = undefined;

  constructor(
    private readonly ports: Ports,
    readonly options: PoolOptions,
    private readonly events: Events,
  ) {
    this.departures = new Departures(ports.clock, events);
    this.keepMinimum();
  }

  get threads(): number {
    return this.workers.length + this.dedicated.size;
  }

  get busyThreads(): number {
    return this.workers.filter((worker) => worker.jobs.size > 0).length + this.dedicated.size;
  }

  list(): ThreadListing[] {
    const workers = [...this.workers, ...this.dedicated];
    return workers.map(({ thread, isolation, dedicated, jobs, predecessor }) => ({
      id: thread.id,
      isolation,
      dedicated,
      job: jobs.peek(),
      replaces: predecessor?.thread.id,
    }));
  }

  private get canGrow(): boolean {
    return this.workers.length < this.options.threads && !(this.refused && this.workers.length > 0);
  }

  submit(job: PooledJob): void {
    if (job.options.thread === 'dedicated') {
      const worker = this.spawnFor(job, true);
      if (!worker) return;
      worker.offer(job, 0);
      this.changed(worker);
      this.events.emit('threadStart', worker.thread.id);
      return;
    }
    if (job.priority > this.lowestPriority || job.id < this.highestId) this.makeWayFor(job);
    this.requeue(job);
  }

  requeue(job: PooledJob): void {
    if (job.options.thread === 'dedicated') this.submit(job);
    else this.queue.add(job);
    this.flushSoon();
  }

  /** Takes a waiting job out, or returns false if a thread has just claimed it. */
  withdraw(job: PooledJob): boolean {
    const { worker } = job;
    if (!worker) this.queue.remove(job);
    else if (worker.recall(job)) this.changed(worker);
    else return false;
    for (const other of this.workers) {
      const isLoading = !other.ready && (other.booted || !!other.predecessor);
      if (other.loading === job || (other === worker && isLoading)) this.limitLoad(other, job.grace);
    }
    return true;
  }

  /** Terminates the thread of a running job, unless the job turns out to have ended. */
  giveUp(job: PooledJob): void {
    const { worker } = job;
    if (!worker) return;
    // In this order: with no offers left, the thread cannot move on to a job that would be harmed.
    worker.giveBack(0);
    if (worker.thread.hasFinished(job)) return;
    worker.drop(job);
    // The jobs ahead of it have ended, and terminate() passes on their results.
    this.terminate(worker, job.name);
    job.abandoned();
  }

  changed(worker: PoolWorker): void {
    if (worker.dedicated && worker.jobs.size === 0) this.retire(worker);
    if (worker.predecessor && worker.ready) this.relieve(worker);
    this.flushSoon();
  }

  /** Takes an idle thread out of the pool, and lets it close what it has opened. */
  retire(worker: PoolWorker): void {
    if (this.remove(worker)) this.departures.retire(worker);
    this.keepMinimum();
  }

  /** Takes a thread out of the pool, and stops it at once. `job` is what it was running. */
  terminate(worker: PoolWorker, job?: string): void {
    // In this order: its last results reach listeners, and a job that they dispatch must not be offered to it.
    if (this.remove(worker)) this.departures.terminate(worker, job);
    this.keepMinimum();
  }

  recycle(worker: PoolWorker): void {
    if (!this.remove(worker)) return;
    worker.giveBack(0);
    this.recycled++;
    const successor = this.spawnFor(undefined, false, worker);
    if (successor) this.events.emit('threadStart', successor.thread.id);
    else this.departures.retire(worker);
  }

  closed(worker: PoolWorker, failure?: { error: unknown }): void {
    if (failure) this.events.report(failure.error, undefined);
    else this.departures.terminate(worker);
  }

  lost(worker: PoolWorker, error?: Error): void {
    const wasInPool = this.remove(worker);
    this.departures.ended(worker, error);
    if (wasInPool && worker.booted) this.keepMinimum();
  }

  /** For `waitSync`: does the pool's work without the event loop, blocking for up to `ms`. */
  pump(ms: number): void {
    this.flush();
    this.ports.threads.block(Math.max(ms, 0));
  }

  close(): void {
    this.isClosed = true;
    this.idleCheck?.cancel();
    for (const worker of [...this.workers, ...this.dedicated]) this.retire(worker);
  }

  /** Says whether the thread was in the pool. */
  private remove(worker: PoolWorker): boolean {
    if (!this.dedicated.delete(worker) && !this.workers.includes(worker)) return false;
    this.workers = this.workers.filter((other) => other !== worker);
    this.relieve(worker);
    this.flushSoon();
    return true;
  }

  /** Lets the thread go that has waited for this one to take its place. */
  private relieve(worker: PoolWorker): void {
    const { predecessor } = worker;
    worker.predecessor = undefined;
    if (predecessor) this.departures.retire(predecessor);
  }

  private flushSoon(): void {
    if (this.flushing) return;
    this.flushing = true;
    this.ports.scheduler.soon(this.flush);
  }

  private readonly flush = (): void => {
    this.flushing = true;
    this.refused = false;
    const now = this.ports.clock.now();
    for (const worker of this.workers) worker.measure(now);
    do this.fill(now);
    while (this.queue.size === 0 && this.rebalance());
    this.flushing = false;
    this.ports.threads.flush();
    if (!this.idleCheck) this.retireIdle();
  };

  private fill(now: number): void {
    for (let job = this.queue.peek(); job; job = this.queue.peek()) {
      const worker = this.leastLoaded(job);
      if (this.canGrow && (!worker || worker.jobs.size > 0)) {
        const added = this.spawnFor(job, false);
        if (added) this.events.emit('threadStart', added.thread.id);
        if (added || this.workers.length === 0) continue;
      }
      if (!worker) return;
      // A job that came back from another thread may belong ahead of those that wait here.
      if (job.id < this.highestId || job.priority > this.lowestPriority) worker.giveBack(0, job);
      this.queue.remove(job);
      this.lowestPriority = Math.min(this.lowestPriority, job.priority);
      this.highestId = Math.max(this.highestId, job.id);
      worker.offer(job, now);
    }
  }

  /** Among equals the first wins, so that a light load keeps one thread warm and lets the rest retire. */
  private leastLoaded(job: PooledJob): PoolWorker | undefined {
    let best: PoolWorker | undefined;
    for (const worker of this.workers) {
      if (!worker.accepts(job)) continue;
      const lead = best ? best.jobs.size - worker.jobs.size : 1;
      if (lead > 0 || (lead === 0 && worker.ready && !best?.ready)) best = worker;
    }
    return best;
  }

  /** If a thread is idle while jobs wait at another, takes half of those back. Says whether it did. */
  private rebalance(): boolean {
    const hasIdle = this.workers.some((worker) => worker.isIdle);
    if (!hasIdle && !this.canGrow) return false;
    return this.workers.some((worker) => {
      if (worker.ready || !hasIdle) return worker.giveBack(Math.ceil(worker.jobs.size / 2)) > 0;
      // Moving a job only to load its module again would spread a load that hangs or crashes to every thread.
      const { loading } = worker;
      const stays = loading?.worker === worker && !this.workers.some((other) => other.isIdle && other.knows(loading));
      return worker.giveBack(stays ? 1 : 0) > 0;
    });
  }

  private makeWayFor(job: PooledJob): void {
    for (const worker of this.workers) if (worker.giveBack(0, job) > 0) worker.depth = 1;
    this.lowestPriority = Math.max(this.lowestPriority, job.priority);
  }

  /** Starts a thread. If the system has none to give and no other could run the job, faults the job. */
  private spawnFor(job: PooledJob | undefined, dedicated: boolean, predecessor?: PoolWorker): PoolWorker | undefined {
    const { clock, threads } = this.ports;
    const { options } = this;
    const isolation = (dedicated && job?.isolation) || options.isolation;
    const loaded = [...(predecessor?.modules.values() ?? [])];
    const preload = loaded.map(({ url, name }) => ({ url, name }));
    const taken = new Set([...this.workers, ...this.dedicated].map((worker) => worker.workerId));
    let workerId = dedicated ? options.threads + 1 : 1;
    while (taken.has(workerId)) workerId++;
    const setup = { ...options, isolation, preload, workerId, recycle: dedicated ? undefined : options.recycle };
    try {
      const worker = new PoolWorker(this, dedicated, isolation, clock.now(), (listener) =>
        threads.spawn(listener, setup),
      );
      worker.predecessor = predecessor;
      worker.workerId = workerId;
      for (const known of loaded) worker.modules.set(known.url, known);
      if (dedicated) this.dedicated.add(worker);
      else this.workers = [...this.workers, worker];
      return worker;
    } catch (cause) {
      this.refused = true;
      if (!job || (!dedicated && this.workers.length > 0)) return undefined;
      this.queue.remove(job);
      job.reported(
        Report.Failed,
        new ThreadCrashedError(`No ${isolation} could start: ${messageOf(cause)}`, { cause }),
      );
      return undefined;
    }
  }

  private keepMinimum(): void {
    while (!this.isClosed && this.workers.length < this.options.minThreads) {
      const worker = this.spawnFor(undefined, false);
      if (!worker) return;
      this.ports.scheduler.soon(() => this.events.emit('threadStart', worker.thread.id));
    }
  }

  /** A load that no job waits for any more may be one that never ends. */
  limitLoad(worker: PoolWorker, grace: number): void {
    const { loads } = worker;
    const check = (): void => {
      if (worker.loads !== loads) return;
      worker.giveBack(0);
      if (worker.jobs.size === 0) this.terminate(worker);
    };
    this.ports.clock.after(grace, check, true);
  }

  private retireIdle(): void {
    const { minThreads, idleTimeout } = this.options;
    const now = this.ports.clock.now();
    let next = Infinity;
    for (const worker of this.workers.toReversed()) {
      if (worker.jobs.size > 0 || this.workers.length <= minThreads) continue;
      if (worker.activeAt + idleTimeout <= now) this.retire(worker);
      else next = Math.min(next, worker.activeAt + idleTimeout);
    }
    const check = (): void => {
      this.idleCheck = undefined;
      this.flush();
    };
    if (next < Infinity) this.idleCheck = this.ports.clock.at(next, check, true);
  }
}
