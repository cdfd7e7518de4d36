import { setMaxListeners } from 'node:events';
import * as check from '../check.js';
import type { Ports } from '../ports.js';
import type { CancelledError } from '../task/errors.js';
import { isThenable } from '../task/listeners.js';
import { checkTransfer } from '../task/options.js';
import type { Terms } from './channel/channel.js';
import { notCloneable } from './codec/codec.js';
import { isSealed, seal, unseal } from './codec/instances.js';
import type { JobContext, LoadedJob } from './job.js';
import type { Resources } from './per-thread.js';
import { Report } from './thread.js';

/** What a running job needs of its thread, real or simulated. */
export interface JobHost {
  /** With no `threads`, work that the job starts gets real ones. */
  readonly ports: Omit<Ports, 'threads'> & Partial<Ports>;
  readonly resources: Resources;
  /** Calls `stop` on the run if a request has come, without waiting for the event loop. */
  checkForCancel(): void;
  /** Passes on what has been sent to the run, without waiting for the event loop. */
  readControl(): void;
  /** Calls back once nothing on the thread would keep a process alive. */
  whenIdle(callback: () => void): void;
  /** Throws if the value cannot cross. A report that ends the attempt frees the thread. */
  report(report: Report, value?: unknown, transfer?: readonly object[]): void;
}

const ignore = (): void => {};

/** One run of a job's body, and the context that the body gets. */
export class JobRun implements JobContext {
  /** Hears what the job's task sends. */
  onMessage: ((value: unknown) => void) | undefined = undefined;
  private cancellation: CancelledError | undefined = undefined;
  private controller: AbortController | undefined = undefined;
  private moving: { value: unknown; buffers: readonly object[] } | undefined = undefined;
  private ended = false;
  private readonly dueAt: number | undefined;

  constructor(
    readonly host: JobHost,
    private readonly terms: Terms,
  ) {
    this.dueAt = terms.timeout === undefined ? undefined : host.ports.clock.now() + terms.timeout;
  }

  get attempt(): number {
    return this.terms.attempt;
  }

  get idempotencyKey(): string | undefined {
    return this.terms.idempotencyKey;
  }

  get traceparent(): string | undefined {
    return this.terms.traceparent;
  }

  get cancelRequested(): boolean {
    if (!this.cancellation && !this.ended) this.host.checkForCancel();
    return this.cancellation !== undefined;
  }

  get signal(): AbortSignal {
    if (!this.controller) {
      this.controller = new AbortController();
      setMaxListeners(0, this.controller.signal);
    }
    if (this.cancelRequested) this.controller.abort(this.cancellation);
    return this.controller.signal;
  }

  throwIfCancelled(): void {
    if (this.cancelRequested) throw this.cancellation;
  }

  progress(value: unknown): void {
    this.emit(Report.Progress, 'progress', value, this.moving?.value === value);
  }

  sleep(ms: number): Promise<void> {
    check.time(ms, 'ms');
    const { signal } = this;
    const sleep = new Promise<void>((resolve, reject) => {
      signal.throwIfAborted();
      const abort = (): void => {
        deadline.cancel();
        reject(signal.reason);
      };
      const deadline = this.host.ports.clock.after(ms, () => {
        signal.removeEventListener('abort', abort);
        resolve();
      });
      signal.addEventListener('abort', abort);
    });
    // An unobserved cancellation is silent; as an unhandled rejection it would end the thread.
    sleep.catch(ignore);
    return sleep;
  }

  transfer<T>(value: T, buffers: readonly object[]): T {
    checkTransfer(buffers, 'buffers');
    this.moving = { value, buffers: [...new Set([...(this.moving?.buffers ?? []), ...buffers])] };
    return value;
  }

  stop(cancellation: CancelledError): void {
    this.cancellation ??= cancellation;
    this.controller?.abort(this.cancellation);
  }

  execute({ body, name, isGenerator }: LoadedJob, sent: unknown): void {
    if (isGenerator && this.terms.buffer === 0) {
      this.end(Report.Failed, new TypeError(`"job" is a generator: use stream() for "${name}".`));
      return;
    }
    let result: unknown;
    try {
      const input = isSealed(sent) ? unseal(sent, this.terms.name) : sent;
      result = this.terms.buffer > 0 ? this.stream(body(input, this)) : body(input, this);
      if (isThenable(result)) {
        Promise.resolve(result).then(
          (value) => this.end(Report.Returned, value),
          (error) => this.end(Report.Threw, error),
        );
        return;
      }
    } catch (error) {
      this.end(Report.Threw, error);
      return;
    }
    this.end(Report.Returned, result);
  }

  /** Sends a value to the task. Throws `ERR_NOT_CLONEABLE` if it cannot cross. */
  emit(report: Report, part: string, value: unknown, withBuffers = true): void {
    if (this.ended) return;
    const buffers = withBuffers ? this.moving?.buffers : undefined;
    if (withBuffers) this.moving = undefined;
    try {
      this.host.report(report, report === Report.Message ? value : seal(value, part, this.terms.name), buffers);
    } catch (error) {
      throw notCloneable(part, this.terms.name, error);
    }
  }

  private async stream(values: unknown): Promise<void> {
    let credit = this.terms.buffer;
    let wake = ignore;
    let stopped = false;
    this.onMessage = (more) => {
      credit += more as number;
      wake();
    };
    this.signal.addEventListener('abort', () => wake());
    for await (const value of (await values) as AsyncIterable<unknown>) {
      this.emit(Report.Message, 'value', value);
      credit--;
      while (credit === 0 && !this.cancelRequested) await new Promise<void>((resolve) => (wake = resolve));
      // Not a throw from in here, which would swallow a fault in the generator's `finally`.
      stopped = this.cancelRequested;
      if (stopped) break;
    }
    if (stopped) throw this.cancellation;
  }

  private end(report: Report, value: unknown): void {
    const { host, dueAt } = this;
    if (dueAt !== undefined && host.ports.clock.now() > dueAt) host.report(Report.Overran);
    try {
      this.emit(report, report === Report.Returned ? 'result' : 'thrown value', value, report === Report.Returned);
    } catch (error) {
      host.report(Report.Failed, error);
    }
    this.ended = true;
  }
}
