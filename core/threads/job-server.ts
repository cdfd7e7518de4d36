import { performance } from 'node:perf_hooks';
import { setImmediate, setInterval } from 'node:timers';
import { loadJob } from '../loading/load-job.js';
import { realLocalPorts, realScheduler } from '../real-ports.js';
import type { CancelledError } from '../task/errors.js';
import { type Channel, Order, sharedTime, type Terms } from './channel/channel.js';
import { PipeReader, PipeWriter } from './channel/pipe.js';
import { Tickets } from './channel/tickets.js';
import { Wakeup } from './channel/wakeup.js';
import { notCloneable, pack } from './codec/codec.js';
import type { JobDefinition } from './job.js';
import { type JobHost, JobRun } from './job-run.js';
import { Report } from './thread.js';

/** Jobs run back to back for this many milliseconds, before the thread's event loop gets a turn. */
const SLICE = 2;
/** Milliseconds before a thread looks whether it is idle, so that steady traffic does not pay for each look. */
const LINGER = 10;

/** A thread's end of the channel: it claims the jobs that it is offered and runs them, one at a time. */
export class JobServer implements JobHost {
  readonly ports = realLocalPorts();
  private readonly tickets: Tickets;
  private readonly wakeup: Wakeup;
  private readonly dispatcherWakeup: Wakeup;
  private readonly offers: PipeReader;
  private readonly control: PipeReader;
  private readonly reports: PipeWriter;
  /** Each job that was asked for, by module and name, or why it could not be loaded. */
  private readonly loaded = new Map<string, JobDefinition | Error>();
  /** Keeps the thread alive, which waiting on the wakeup does not. Nor, on Deno, does a port. */
  private readonly anchor = setInterval(() => {}, 2 ** 30);
  private terms!: Terms;
  private job: JobDefinition | Error | undefined = undefined;
  private ticket = 0;
  private run: JobRun | undefined = undefined;
  private loading = false;
  /** Whether `serve` is running, or is sure to. */
  private serving = false;
  private listening = false;
  private sliceEnd = 0;

  constructor(channel: Channel) {
    this.tickets = new Tickets(channel.tickets);
    this.wakeup = new Wakeup(channel.threadWakeup);
    this.dispatcherWakeup = new Wakeup(channel.dispatcherWakeup);
    this.offers = new PipeReader(channel.offers, channel.port);
    this.control = new PipeReader(channel.control, channel.controlPort);
    this.reports = new PipeWriter(channel.reports, channel.port);
  }

  start(): void {
    this.notify(Report.Ready);
    this.wake();
  }

  notify(kind: number, value?: unknown, transfer?: readonly object[]): void {
    this.reports.write(kind, this.ticket, pack(value), transfer);
    this.dispatcherWakeup.notify();
  }

  report(report: Report, value?: unknown, transfer?: readonly object[]): void {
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
    return !this.run && !this.loading;
  }

  private readonly wake = (): void => {
    if (!this.serving) this.beginSlice();
  };

  private readonly beginSlice = (): void => {
    this.sliceEnd = performance.now() + SLICE;
    this.serve();
  };

  private serveSoon(): void {
    if (this.serving) return;
    this.serving = true;
    realScheduler.soon(this.serve);
  }

  private readonly serve = (): void => {
    this.serving = true;
    while (performance.now() < this.sliceEnd) {
      if (!this.wakeup.spin(this.hasNews) && this.wakeup.sleep(this.hasNews, this.wake)) {
        this.serving = false;
        return;
      }
      this.readControl();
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

  private listenSoon(): void {
    if (this.listening) return;
    this.listening = true;
    setImmediate(() => {
      this.listening = false;
      this.wake();
    });
  }

  readControl(): void {
    const { control } = this;
    while (control.next()) {
      const value = control.take();
      if (control.ticket !== this.ticket || control.broken) continue;
      if (control.kind === Order.Cancel) this.run?.stop(value as CancelledError);
      else this.run?.onMessage?.(value);
    }
  }

  private readOffer(): void {
    const { kind, ticket, broken } = this.offers;
    const value = this.offers.take();
    if (kind === Order.Terms) {
      this.terms = value as Terms;
      this.job = this.loaded.get(this.key);
      return;
    }
    this.ticket = ticket;
    if (broken) this.begin(notCloneable('input', this.terms.name, value), undefined);
    else if (this.job) this.begin(this.job, value);
    else if (this.tickets.isOffered(ticket)) void this.load(value);
  }

  private get key(): string {
    return `${this.terms.url}\n${this.terms.name}`;
  }

  // The job is not claimed yet, so the dispatcher can still cancel it or give it to another thread.
  private async load(input: unknown): Promise<void> {
    this.loading = true;
    this.notify(Report.Loading);
    const job = await loadJob(this.terms.url, this.terms.name).catch((error: Error) => error);
    this.loaded.set(this.key, job);
    this.job = job;
    this.loading = false;
    this.notify(Report.Ready);
    this.begin(job, input);
    this.serveSoon();
  }

  private begin(job: JobDefinition | Error, input: unknown): void {
    // Once this swap lands, the dispatcher can no longer take the job back.
    if (!this.tickets.claim(this.ticket)) return;
    if (job instanceof Error) {
      this.report(Report.Failed, job);
      return;
    }
    this.notify(Report.Started, this.terms.timeout === undefined ? undefined : sharedTime());
    this.run = new JobRun(this, this.terms);
    this.run.execute(job, input);
  }
}
