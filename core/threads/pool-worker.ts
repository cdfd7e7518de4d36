import { OrderedQueue, type QueueEntry } from '../ordered-queue.js';
import { JobLoadError, rewordCrash, type ThreadCrashedError } from '../task/errors.js';
import type { DispatchOptions } from '../task/options.js';
import { notCloneable } from './codec/codec.js';
import type { JobDefinition } from './job.js';
import { type Assignment, type Isolation, Report, type Thread, type ThreadListener } from './thread.js';

/** A job as the pool sees it. It is in the pool's queue, or at one worker, or nowhere. */
export interface PooledJob extends Assignment, QueueEntry<PooledJob> {
  readonly id: number;
  readonly name: string;
  readonly priority: number;
  readonly grace: number;
  readonly options: DispatchOptions;
  /** For a dedicated job that is not to have the dispatcher's. */
  readonly isolation: Isolation | undefined;
  worker: PoolWorker | undefined;
  reported(report: Report, value: unknown): void;
  /** Its thread has been terminated under it. */
  abandoned(): void;
}

/** What a worker needs of its pool. */
export interface WorkerOwner {
  /** Hears that a thread now has something to close. */
  readonly onOpened: (() => void) | undefined;
  requeue(job: PooledJob): void;
  /** The worker may have room for more. */
  changed(worker: PoolWorker): void;
  /** Gives up the worker if its current load outlasts `grace`. */
  limitLoad(worker: PoolWorker, grace: number): void;
  /** The worker has finished the last job that it will take. */
  recycle(worker: PoolWorker): void;
  /** It has closed what it had opened, or with `error`, one thing has failed to close. */
  closed(worker: PoolWorker, failure?: { error: unknown }): void;
  /** Its thread is gone: with `error`, of itself. */
  lost(worker: PoolWorker, error?: Error): void;
}

export function precedes(a: PooledJob, b: PooledJob): boolean {
  return a.priority > b.priority || (a.priority === b.priority && a.id < b.id);
}

/** A job whose buffers have moved cannot go to another thread. */
export function isPinned(job: PooledJob): boolean {
  return !!job.options.transfer?.length;
}

/** A thread is offered as many jobs as it is expected to finish in this many milliseconds. */
const HORIZON = 8;
export const DEEPEST = 1024;
/** The grace of a load whose job had gone before the pool heard of it. */
const ORPHAN_GRACE = 1_000;
/** A job's short grace is meant for its own body, and must not cost a connection its orderly end. */
const LEAST_CLOSING_GRACE = 1_000;

/** One thread of the pool, with the jobs that it has been offered, in the order that it will run them. */
export class PoolWorker implements ThreadListener {
  readonly thread: Thread;
  readonly jobs = new OrderedQueue<PooledJob>(() => false);
  /** How many jobs it may hold, the running one included. */
  depth = 1;
  /** False while it boots or loads a module. */
  ready = false;
  booted = false;
  /** When it last finished a job or got its first, as far as the pool has looked. */
  activeAt: number;
  /** Counts module loads, to tell one from the next. */
  loads = 0;
  /** The job whose module it is loading. */
  loading: PooledJob | undefined = undefined;
  /** The first job that it loaded from each module. */
  readonly modules = new Map<string, JobDefinition>();
  /** How long it may take to close what `perThread` has opened, if that is anything. */
  closingGrace: number | undefined = undefined;
  /** The spent worker that it replaces, until it is ready. */
  predecessor: PoolWorker | undefined = undefined;
  workerId = 0;
  hasEnded = false;
  private isSpent = false;
  /** True until it has finished a job, which might have left something behind that ends the thread. */
  private fresh = true;
  private finished = 0;

  constructor(
    private readonly pool: WorkerOwner,
    readonly dedicated: boolean,
    readonly isolation: Isolation,
    now: number,
    spawn: (listener: ThreadListener) => Thread,
  ) {
    this.activeAt = now;
    this.thread = spawn(this);
  }

  get isIdle(): boolean {
    return this.ready && this.jobs.size === 0;
  }

  /** Whether it has loaded the job's module. */
  knows({ job }: PooledJob): boolean {
    return this.modules.has(job.url);
  }

  accepts(job: PooledJob): boolean {
    const last = this.jobs.last;
    if (!last) return true;
    // Nothing waits here behind a job in a lane, since the lane's next job may have to go first.
    return this.ready && this.jobs.size < this.depth && last.options.lane === undefined && !isPinned(job);
  }

  offer(job: PooledJob, now: number): void {
    try {
      this.thread.offer(job);
    } catch (error) {
      job.reported(Report.Failed, notCloneable('input', job.name, error));
      return;
    }
    if (this.jobs.size === 0) this.activeAt = now;
    job.worker = this;
    this.jobs.add(job);
  }

  /** Takes a job back, or returns false if the thread has claimed it. */
  recall(job: PooledJob): boolean {
    if (!this.thread.recall(job)) return false;
    this.drop(job);
    return true;
  }

  /** Gives the pool back all but the first `keep` jobs; with `job`, only those that it precedes. */
  giveBack(keep: number, job?: PooledJob): number {
    let count = 0;
    for (let last = this.jobs.last; last && this.jobs.size > keep; last = this.jobs.last, count++) {
      if (isPinned(last) || (job && !precedes(job, last)) || !this.recall(last)) break;
      this.pool.requeue(last);
    }
    return count;
  }

  /** Fits `depth` to the pace of the thread, so that few jobs wait behind a slow one. */
  measure(now: number): void {
    const elapsed = now - this.activeAt;
    if (this.finished > 0) {
      this.depth = Math.min(1 + Math.floor((this.finished * HORIZON) / elapsed), this.depth * 8, DEEPEST);
      this.finished = 0;
      this.activeAt = now;
    } else if (this.jobs.size > 0 && elapsed > 2 * HORIZON) {
      this.depth = 1;
      this.giveBack(1);
    }
  }

  reported(report: Report, assignment: Assignment | undefined, value: unknown): void {
    const job = assignment as PooledJob | undefined;
    if (report === Report.Ready || report === Report.Loading) {
      this.booted = true;
      this.ready = report === Report.Ready;
      if (this.loading) this.modules.set(this.loading.job.url, this.loading.job);
      this.loading = this.ready ? undefined : job;
      this.loads++;
      if (!this.ready && !job) this.pool.limitLoad(this, ORPHAN_GRACE);
      this.pool.changed(this);
    } else if (report >= Report.Opened && report <= Report.Spent) this.noted(report, job, value);
    else if (job?.worker === this) {
      if (report >= Report.Returned) {
        this.drop(job);
        this.finished++;
        this.fresh = false;
        if (this.isSpent) this.pool.recycle(this);
        this.pool.changed(this);
      }
      job.reported(report, value);
    }
  }

  crashed(error: ThreadCrashedError): void {
    const harmed: [PooledJob, started: boolean][] = [];
    for (let job = this.jobs.peek(); job; job = this.jobs.peek()) {
      const started = !this.thread.recall(job);
      this.drop(job);
      // To offer a job again after its module, its input or the boot broke a thread would start threads without end.
      const suspect = job === this.loading || !this.booted || (this.fresh && this.ready);
      if (started || suspect || isPinned(job)) harmed.push([job, started]);
      else this.pool.requeue(job);
    }
    this.pool.lost(this, error);
    for (const [job, started] of harmed) {
      if (started) job.reported(Report.Started, 0);
      job.reported(started ? Report.Threw : Report.Failed, this.explain(error, job));
    }
  }

  exited(): void {
    this.pool.lost(this);
  }

  drop(job: PooledJob): void {
    this.jobs.remove(job);
    job.worker = undefined;
  }

  private noted(report: Report, job: PooledJob | undefined, value: unknown): void {
    if (report === Report.Opened) {
      this.closingGrace = Math.max(this.closingGrace ?? LEAST_CLOSING_GRACE, job?.grace ?? 0);
      this.pool.onOpened?.();
    } else if (report === Report.Spent) this.isSpent = true;
    else this.pool.closed(this, report === Report.CloseFailed ? { error: value } : undefined);
  }

  private explain(crash: ThreadCrashedError, job: PooledJob): Error {
    const { message, cause } = crash;
    if (job !== this.loading) return rewordCrash(crash, `Job "${job.name}" lost its ${this.isolation}. ${message}`);
    const options = cause === undefined ? undefined : { cause };
    return new JobLoadError(`Job "${job.name}" could not be loaded from ${job.job.url}. ${message}`, options);
  }
}
