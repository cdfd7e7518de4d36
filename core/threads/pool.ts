import type { ResourceLimits } from 'node:worker_threads';
import type { Events } from '../dispatch/events.js';
import { OrderedQueue } from '../ordered-queue.js';
import type { Ports } from '../ports.js';
import { messageOf, ThreadCrashedError } from '../task/errors.js';
import type { Deadline } from '../time/clock.js';
import { type PooledJob, precedes, Station, type StationOwner } from './station.js';
import { Report } from './thread.js';

export interface PoolOptions {
  readonly threads: number;
  readonly minThreads: number;
  readonly idleTimeout: number;
  readonly resourceLimits: ResourceLimits | undefined;
}

/** Decides which job goes to which thread, and when threads start and stop. */
export class Pool implements StationOwner {
  private readonly queue = new OrderedQueue<PooledJob>(precedes);
  private stations: Station[] = [];
  private readonly dedicated = new Set<Station>();
  /** No job at a station has a lower priority or a higher id. */
  private lowestPriority = Infinity;
  private highestId = 0;
  private flushing = false;
  /** Whether the system has refused a thread during this flush. */
  private refused = false;
  private closed = false;
  private idleCheck: Deadline | undefined = undefined;

  constructor(
    private readonly ports: Ports,
    readonly options: PoolOptions,
    private readonly events: Events,
  ) {
    this.keepMinimum();
  }

  get threads(): number {
    return this.stations.length + this.dedicated.size;
  }

  get busyThreads(): number {
    return this.stations.filter((station) => station.jobs.size > 0).length + this.dedicated.size;
  }

  /** Every live thread, with the job that it is on or about to start. */
  roster(): { id: number; dedicated: boolean; job: PooledJob | undefined }[] {
    const stations = [...this.stations, ...this.dedicated];
    return stations.map(({ thread, dedicated, jobs }) => ({ id: thread.id, dedicated, job: jobs.peek() }));
  }

  private get canGrow(): boolean {
    return this.stations.length < this.options.threads && !(this.refused && this.stations.length > 0);
  }

  submit(job: PooledJob): void {
    if (job.options.thread === 'dedicated') {
      const station = this.spawnFor(job, true);
      if (!station) return;
      station.offer(job, 0);
      this.changed(station);
      this.events.emit('threadStart', station.thread.id);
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
    const { station } = job;
    if (!station) this.queue.remove(job);
    else if (station.recall(job)) this.changed(station);
    else return false;
    for (const other of this.stations) {
      if (other.loading === job || (other === station && other.booted && !other.ready))
        this.limitLoad(other, job.grace);
    }
    return true;
  }

  /** Terminates the thread of a running job, unless the job turns out to have ended. */
  giveUp(job: PooledJob): void {
    const { station } = job;
    if (!station) return;
    // In this order: with no offers left, the thread cannot move on to a job that would be harmed.
    station.giveBack(0);
    if (station.thread.hasFinished(job)) return;
    station.drop(job);
    // The jobs ahead of it have ended, and terminate() passes on their results.
    this.remove(station);
    job.abandoned();
  }

  changed(station: Station): void {
    if (station.dedicated && station.jobs.size === 0) this.remove(station);
    this.flushSoon();
  }

  /** Takes a thread out of the pool. Without the `error` that it crashed with, it is terminated. */
  remove(station: Station, error?: Error): void {
    if (!this.dedicated.delete(station) && !this.stations.includes(station)) return;
    this.stations = this.stations.filter((other) => other !== station);
    // Only now: its last results reach listeners, and a job that they dispatch must not be offered to it.
    if (!error) station.thread.terminate();
    this.flushSoon();
    this.events.emit('threadExit', station.thread.id, error);
    if (station.booted || !error) this.keepMinimum();
  }

  /** For `waitSync`: does the pool's work without the event loop, blocking for up to `ms`. */
  pump(ms: number): void {
    this.flush();
    this.ports.threads.block(Math.max(ms, 0));
  }

  close(): void {
    this.closed = true;
    this.idleCheck?.cancel();
    for (const station of [...this.stations, ...this.dedicated]) this.remove(station);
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
    for (const station of this.stations) station.measure(now);
    do this.fill(now);
    while (this.queue.size === 0 && this.rebalance());
    this.flushing = false;
    this.ports.threads.flush();
    if (!this.idleCheck) this.retireIdle();
  };

  private fill(now: number): void {
    for (let job = this.queue.peek(); job; job = this.queue.peek()) {
      const station = this.leastLoaded(job);
      if (this.canGrow && (!station || station.jobs.size > 0)) {
        const added = this.spawnFor(job, false);
        if (added) this.events.emit('threadStart', added.thread.id);
        if (added || this.stations.length === 0) continue;
      }
      if (!station) return;
      // A job that came back from another thread may belong ahead of those that wait here.
      if (job.id < this.highestId || job.priority > this.lowestPriority) station.giveBack(0, job);
      this.queue.remove(job);
      this.lowestPriority = Math.min(this.lowestPriority, job.priority);
      this.highestId = Math.max(this.highestId, job.id);
      station.offer(job, now);
    }
  }

  /** Among equals the first wins, so that a light load keeps one thread warm and lets the rest retire. */
  private leastLoaded(job: PooledJob): Station | undefined {
    let best: Station | undefined;
    for (const station of this.stations) {
      if (!station.accepts(job)) continue;
      const lead = best ? best.jobs.size - station.jobs.size : 1;
      if (lead > 0 || (lead === 0 && station.ready && !best?.ready)) best = station;
    }
    return best;
  }

  /** If a thread is idle while jobs wait at another, takes half of those back. Says whether it did. */
  private rebalance(): boolean {
    const hasIdle = this.stations.some((station) => station.isIdle);
    if (!hasIdle && !this.canGrow) return false;
    return this.stations.some((station) => {
      if (station.ready || !hasIdle) return station.giveBack(Math.ceil(station.jobs.size / 2)) > 0;
      // Moving a job only to load its module again would spread a load that hangs or crashes to every thread.
      const { loading } = station;
      const stays =
        loading?.station === station && !this.stations.some((other) => other.isIdle && other.knows(loading));
      return station.giveBack(stays ? 1 : 0) > 0;
    });
  }

  private makeWayFor(job: PooledJob): void {
    for (const station of this.stations) if (station.giveBack(0, job) > 0) station.depth = 1;
    this.lowestPriority = Math.max(this.lowestPriority, job.priority);
  }

  /** Starts a thread. If the system has none to give and no other could run the job, faults the job. */
  private spawnFor(job: PooledJob | undefined, dedicated: boolean): Station | undefined {
    const { clock, threads } = this.ports;
    try {
      const limits = this.options.resourceLimits;
      const station = new Station(this, dedicated, clock.now(), (listener) => threads.spawn(listener, limits));
      if (dedicated) this.dedicated.add(station);
      else this.stations = [...this.stations, station];
      return station;
    } catch (cause) {
      this.refused = true;
      if (!job || (!dedicated && this.stations.length > 0)) return undefined;
      this.queue.remove(job);
      job.reported(Report.Failed, new ThreadCrashedError(`No thread could start: ${messageOf(cause)}`, { cause }));
      return undefined;
    }
  }

  private keepMinimum(): void {
    while (!this.closed && this.stations.length < this.options.minThreads) {
      const station = this.spawnFor(undefined, false);
      if (!station) return;
      this.ports.scheduler.soon(() => this.events.emit('threadStart', station.thread.id));
    }
  }

  /** A load that no job waits for any more may be one that never ends. */
  limitLoad(station: Station, grace: number): void {
    const { loads } = station;
    const check = (): void => {
      if (station.loads !== loads) return;
      station.giveBack(0);
      if (station.jobs.size === 0) this.remove(station);
    };
    this.ports.clock.after(grace, check, true);
  }

  private retireIdle(): void {
    const { minThreads, idleTimeout } = this.options;
    const now = this.ports.clock.now();
    let next = Infinity;
    for (const station of this.stations.toReversed()) {
      if (station.jobs.size > 0 || this.stations.length <= minThreads) continue;
      if (station.activeAt + idleTimeout <= now) this.remove(station);
      else next = Math.min(next, station.activeAt + idleTimeout);
    }
    const check = (): void => {
      this.idleCheck = undefined;
      this.flush();
    };
    if (next < Infinity) this.idleCheck = this.ports.clock.at(next, check, true);
  }
}
