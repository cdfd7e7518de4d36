import { performance } from 'node:perf_hooks';
import { setImmediate, setInterval } from 'node:timers';
import { inheritToolchain } from '../loading/import-module.js';
import { loadJob } from '../loading/load-job.js';
import { describeWorker } from '../loading/other-pools.js';
import { realLocalPorts, realScheduler } from '../real-ports.js';
import type { CancelledError } from '../task/errors.js';
import { type Briefing, type Inbox, Order, sharedTime, type Terms } from './channel/channel.js';
import type { Uplink } from './channel/uplink.js';
import { notCloneable, pack } from './codec/codec.js';
import type { LoadedJob } from './job.js';
import { type JobHost, JobRun } from './job-run.js';
import { adoptResources, Resources } from './per-thread.js';
import { Report } from './thread.js';
import { Wear } from './wear.js';

/** Jobs run back to back for this many milliseconds, before the thread's event loop gets a turn. */
const SLICE = 2;
/** A slice with this many jobs has tiny ones, which cost less than a look at the clock. It then looks once in a stride. */
const MANY_TURNS = 64;
const CLOCK_STRIDE = 8;
/** Milliseconds before a thread looks whether it is idle, so that steady traffic does not pay for each look. */
const LINGER = 10;

const keyOf = ({ url, name }: Pick<Terms, 'url' | 'name'>): string => `${url}\n${name}`;

/** A thread's end of the channel: it claims the jobs that it is offered and runs them, one at a time. */
export class JobServer implements JobHost {
  readonly ports = realLocalPorts();
  resources!: Resources;
  private readonly tickets: Uplink['tickets'];
  private readonly offers: Inbox;
  private readonly control: Inbox;
  /** Each job that was asked for, by module and name, or why it could not be loaded. */
  private readonly loaded = new Map<string, LoadedJob | Error>();
  /** Keeps the thread alive, which waiting on the wakeup does not. Nor, on Deno, does a port. */
  private readonly anchor = setInterval(() => {}, 2 ** 30);
  private terms!: Terms;
  private job: LoadedJob | Error | undefined = undefined;
  private ticket = 0;
  private run: JobRun | undefined = undefined;
  private loading = false;
  private wear: Wear | undefined = undefined;
  private isSpent = false;
  /** Whether `serve` is running, or is sure to. */
  private serving = false;
  private listening = false;
  private sliceEnd = 0;
  /** How often `serve` has gone round in this slice. */
  private turns = 0;

  constructor(private readonly uplink: Uplink) {
    ({ tickets: this.tickets, offers: this.offers, control: this.control } = uplink);
  }

  start(): void {
    this.wake();
  }

  notify(kind: number, value?: unknown, transfer?: readonly object[]): void {
    this.uplink.write(kind, this.ticket, pack(value, transfer), transfer);
  }

  /** For an error, of which something must arrive. */
  notifyOfError(kind: number, error: unknown): void {
    try {
      this.notify(kind, error);
    } catch {
      this.notify(kind, String(error));
    }
  }

  report(report: Report, value?: unknown, transfer?: readonly object[]): void {
    if (report >= Report.Returned && this.wear?.isSpent) {
      this.wear = undefined;
      this.isSpent = true;
      this.notify(Report.Spent);
    }
    this.notify(report, value, transfer);
    if (report < Report.Returned) return;
    this.tickets.finish(this.ticket);
    this.run = undefined;
    this.serveSoon();
  }

  checkForCancel(): void {
    if (this.tickets.isCancelled(this.ticket)) this.readControl();
  }

  whenIdle(callback: () => void): void {
    // Deno would end the thread with no such event. There it counts as busy until its actors have stopped.
    if ('deno' in process.versions) return;
    process.once('beforeExit', () => {
      this.anchor.ref();
      callback();
    });
    this.ports.clock.after(LINGER, () => this.anchor.unref());
  }

  private readonly hasNews = (): boolean => this.control.hasMore || (this.isFree && this.offers.hasMore);

  private get isFree(): boolean {
    return !this.run && !this.loading && !this.isSpent;
  }

  private readonly wake = (): void => {
    if (!this.serving) this.beginSlice();
  };

  private readonly beginSlice = (): void => {
    this.sliceEnd = performance.now() + SLICE;
    this.turns = 0;
    this.serve();
  };

  private serveSoon(): void {
    if (this.serving) return;
    this.serving = true;
    realScheduler.soon(this.serve);
  }

  private readonly serve = (): void => {
    this.serving = true;
    while (this.hasTime()) {
      if (!this.uplink.expect(this.hasNews, this.wake)) {
        this.serving = false;
        return;
      }
      this.obey();
      if (this.isFree && this.offers.next()) this.readOffer();
      // What is running now needs the microtasks and the event loop, and calls back when it is done.
      if (!this.isFree) {
        this.serving = false;
        this.listenSoon();
        return;
      }
    }
    setImmediate(this.beginSlice);
  };

  private hasTime(): boolean {
    return (++this.turns > MANY_TURNS && this.turns % CLOCK_STRIDE !== 0) || performance.now() < this.sliceEnd;
  }

  private listenSoon(): void {
    if (this.listening) return;
    this.listening = true;
    setImmediate(() => {
      this.listening = false;
      this.wake();
    });
  }

  readControl(): void {
    this.uplink.pull();
    this.obey();
  }

  private obey(): void {
    const { control } = this;
    while (control.next()) {
      const value = control.take();
      if (control.kind === Order.Close) void this.close();
      else if (control.ticket !== this.ticket || control.broken) continue;
      else if (control.kind === Order.Cancel) this.run?.stop(value as CancelledError);
      else this.run?.onMessage?.(value);
    }
  }

  private readOffer(): void {
    const { kind, ticket, broken } = this.offers;
    const value = this.offers.take();
    if (kind !== Order.Offer) {
      this.prepare(kind, value);
      return;
    }
    this.ticket = ticket;
    if (broken) this.begin(notCloneable('input', this.terms.name, value), undefined);
    else if (this.job) this.begin(this.job, value);
    else if (this.tickets.isOffered(ticket)) void this.load(value);
  }

  private prepare(kind: number, value: unknown): void {
    if (kind === Order.Terms) {
      this.terms = value as Terms;
      this.job = this.loaded.get(keyOf(this.terms));
    } else if (kind === Order.Data) {
      this.resources = new Resources(value, () => this.notify(Report.Opened));
      adoptResources(this.resources);
    } else void this.boot(value as Briefing);
  }

  private async boot({ toolchain, env = {}, recycle, preload = [], workerId }: Briefing): Promise<void> {
    inheritToolchain(toolchain);
    describeWorker({ workerData: this.resources.threadData, workerId });
    // Here and not by the option of `Worker`, which would check NODE_OPTIONS anew, and refuse most of them.
    for (const [name, value] of Object.entries(env)) {
      if (value === undefined) delete process.env[name];
      else process.env[name] = value;
    }
    this.wear = recycle && new Wear(recycle);
    this.loading = true;
    for (const job of preload) await this.fetch(job);
    this.loading = false;
    this.notify(Report.Ready);
    this.serveSoon();
  }

  private async close(): Promise<void> {
    await this.resources.close((error) => this.notifyOfError(Report.CloseFailed, error));
    this.notify(Report.Closed);
  }

  private async fetch(place: Pick<Terms, 'url' | 'name'>): Promise<LoadedJob | Error> {
    const job = await loadJob(place.url, place.name).catch((error: Error) => error);
    this.loaded.set(keyOf(place), job);
    return job;
  }

  // The job is not claimed yet, so the dispatcher can still cancel it or give it to another thread.
  private async load(input: unknown): Promise<void> {
    this.loading = true;
    this.notify(Report.Loading);
    const job = await this.fetch(this.terms);
    this.job = job;
    this.loading = false;
    this.notify(Report.Ready);
    this.begin(job, input);
    this.serveSoon();
  }

  private begin(job: LoadedJob | Error, input: unknown): void {
    // Once this swap lands, the dispatcher can no longer take the job back.
    if (!this.tickets.claim(this.ticket)) return;
    this.wear?.countJob();
    if (job instanceof Error) {
      this.report(Report.Failed, job);
      return;
    }
    this.notify(Report.Started, this.terms.timeout === undefined ? undefined : sharedTime());
    this.run = new JobRun(this, this.terms);
    this.run.execute(job, input);
  }
}
