import {
  type Bundle,
  type CancelledError,
  codec,
  createTaskSource,
  type Deadline,
  type DispatchOptions,
  Flag,
  isCancellation,
  isThenable,
  messageOf,
  scopeNode,
  type TaskContext,
  type TaskNode,
  type TaskSource,
} from '../../../core/index.js';
import type { Chunk, ChunkResult, Plan } from './chunk.js';
import { Alert, Control } from './control.js';
import { runChunk } from './run-chunk.js';
import type { Source, Span } from './source.js';

/** What a loop's task reports as its progress, after each chunk. */
export interface LoopProgress {
  readonly done: number;
  /** Known for a range and for an array. */
  readonly total: number | undefined;
}

/** Takes the values of each chunk, in the order of their indices. */
export interface Sink {
  accept(values: unknown[]): void;
  /** If it can be behind: the index of the first value that it has not passed on. */
  readonly position?: number;
}

/** A chunk that took less than this measured its overhead, and is no reason for smaller ones. */
const NOISE = 1;
/** How many milliseconds a thread is idle before the others share their work. Most ends come sooner than that. */
const PATIENCE = 2;
const MOST_INDICES_NAMED = 10;

/** Deals a loop's iterations out to threads in chunks, and gathers what comes back. */
export class Loop {
  readonly control: Control;
  private readonly plan: Plan;
  private readonly freeSlots: number[];
  /** The chunks that are out, by slot. */
  private readonly running = new Map<number, TaskNode>();
  private readonly withdrawn = new Set<TaskNode>();
  /** What chunks have left undone, highest first. */
  private readonly givenBack: Span[] = [];
  /** The values of chunks that have ended ahead of their turn, by first index. */
  private readonly early = new Map<number, { count: number; values: unknown[] }>();
  private readonly faults: [index: number, error: unknown][] = [];
  /** A fault of no single iteration. */
  private breakdown: { error: unknown } | undefined;
  private readonly idle: TaskSource<void>;
  private sharing: Deadline | undefined;
  private delivered: number;
  private size = 1;
  private done = 0;
  private isDealing = false;

  constructor(
    private readonly ctx: TaskContext,
    private readonly source: Source,
    plan: Omit<Plan, 'control'>,
    private readonly sink: Sink | undefined,
    private readonly concurrency: number,
    readonly options: DispatchOptions,
  ) {
    this.control = Control.create(concurrency);
    this.plan = { ...plan, control: this.control.memory };
    this.freeSlots = Array.from({ length: concurrency }, (_, slot) => slot);
    this.delivered = source.next;
    this.idle = createTaskSource(ctx, { name: 'the items of the loop', shield: true });
  }

  async run(): Promise<void> {
    const stop = (): void => {
      this.control.stop();
      this.deal();
    };
    if (this.ctx.cancelRequested) this.control.stop();
    this.ctx.signal.addEventListener('abort', stop);
    this.deal();
    await this.idle.task;
    const { failure, next } = this.source;
    if (failure) this.fault(next, failure.error);
    try {
      await this.close();
    } catch (error) {
      this.fault(next, error);
    }
    if (this.faults.length > 0) throw this.aggregate();
    if (this.breakdown) throw this.breakdown.error;
    this.ctx.throwIfCancelled();
  }

  /** Closes the source. After a cancel, that has the grace of any body on the event loop. */
  private close(): unknown {
    const closing = this.source.close();
    if (!isThenable(closing)) return undefined;
    const { signal } = this.ctx;
    const closed = Promise.resolve(closing);
    closed.catch(() => {});
    const body = (): Promise<unknown> => {
      if (signal.aborted) task.cancel();
      else signal.addEventListener('abort', () => task.cancel());
      return closed;
    };
    const task = this.ctx.run(body, { name: 'closing the items of the loop', shield: true });
    return task;
  }

  /** Gives every free slot a chunk, and ends the loop if there is nothing to wait for. */
  readonly deal = (): void => {
    if (this.isDealing || this.idle.task.isDone) return;
    this.isDealing = true;
    while (this.freeSlots.length > 0) {
      const began = this.ctx.now();
      const span = this.nextSpan();
      if (!span) break;
      this.launch(span, this.freeSlots.pop() as number, began);
    }
    this.isDealing = false;
    if (this.control.isStopped) this.withdrawChunks();
    this.watchForIdleThreads();
    if (this.running.size === 0 && (this.source.isSpent || this.control.limit < Infinity)) this.idle.complete();
  };

  private watchForIdleThreads(): void {
    if (this.running.size > 0 && this.freeSlots.length > 0) {
      this.sharing ??= scopeNode(this.ctx).runtime.clock.after(PATIENCE, () => {
        this.sharing = undefined;
        this.control.alertAll(Alert.GiveBack);
      });
    } else {
      this.sharing?.cancel();
      this.sharing = undefined;
    }
  }

  private nextSpan(): Span | undefined {
    const { limit } = this.control;
    const span = this.givenBack.pop();
    if (span && span.start < limit) {
      const share = Math.min(this.size, Math.ceil(span.count / this.freeSlots.length));
      this.giveBack(span, share);
      return { start: span.start, count: share, items: span.items?.slice(0, share) };
    }
    const { source, sink } = this;
    const ahead = source.next - (sink?.position ?? source.next);
    if (limit < Infinity || ahead >= 2 * this.concurrency * this.size) return undefined;
    return source.take(this.size, this.deal);
  }

  private giveBack({ start, count, items }: Span, done: number): void {
    if (done === count) return;
    this.givenBack.push({ start: start + done, count: count - done, items: items?.slice(done) });
    this.givenBack.sort((a, b) => b.start - a.start);
  }

  private launch(span: Span, slot: number, began: number): void {
    const { ctx, control } = this;
    control.reset(slot);
    const chunk: Chunk = {
      plan: this.plan,
      slot,
      start: span.start,
      count: span.count,
      items: span.items && codec.bundle(span.items),
    };
    const task = ctx.dispatch(runChunk, chunk, this.options) as TaskNode<ChunkResult>;
    // Reading and copying the items blocks the event loop, so it counts towards the chunk's time.
    const preparing = ctx.now() - began;
    let values: unknown[] = [];
    this.running.set(slot, task);
    task.mark(Flag.Observed);
    task.on('progress', (bundled: Bundle) => (values = codec.unbundle(bundled)));
    const taskEnded = (): void => {
      if (task.cancelRequested) this.heedCancel(task);
      if (task.state === 'completed') this.gather(span, task.result, values, preparing);
      else this.mourn(span, task, control.position(slot));
      this.running.delete(slot);
      this.freeSlots.push(slot);
      this.deal();
    };
    // As a listener, so that it comes after the values even if those had to wait for another listener.
    if (task.isDone) taskEnded();
    else task.on('state', (state) => state !== 'running' && taskEnded());
  }

  /** A chunk that somebody else has cancelled takes the loop with it. */
  private heedCancel(chunk: TaskNode): void {
    // The loop's own cancel reaches the chunks ahead of its signal, and each new one would be refused at once.
    this.control.stop();
    if (this.withdrawn.has(chunk) || this.ctx.cancelRequested) return;
    chunk.owner.task?.cancel('one of its chunks was cancelled.');
  }

  private withdrawChunks(): void {
    for (const [slot, task] of this.running) {
      // A task's state lags behind its thread, and an iteration that has started must be left to end.
      if (this.control.hasBegun(slot)) continue;
      this.withdrawn.add(task);
      task.cancel();
    }
  }

  private gather(span: Span, { done, elapsed, faults }: ChunkResult, values: unknown[], preparing: number): void {
    for (const [index, error] of faults) this.fault(index, codec.unbundle(error)[0]);
    this.giveBack(span, done);
    if (done === 0) return;
    this.resize(done, elapsed + preparing);
    this.done += done;
    this.deliver(span.start, done, values);
    this.ctx.progress({ done: this.done, total: this.source.total } satisfies LoopProgress);
  }

  private resize(done: number, time: number): void {
    const { target, growth, longest } = this.source;
    const fitting = Math.max(Math.floor((target * done) / time), time < NOISE ? this.size : 1);
    this.size = Math.min(fitting, Math.max(this.size, done * growth), longest);
  }

  private deliver(start: number, count: number, values: unknown[]): void {
    const { sink, early } = this;
    if (!sink) return;
    early.set(start, { count, values });
    for (let next = early.get(this.delivered); next; next = early.get(this.delivered)) {
      // Chunks beyond a break may have run before it. No chunk goes on past a break of its own.
      if (this.delivered > (this.control.breakIndex ?? Infinity)) return;
      early.delete(this.delivered);
      this.delivered += next.count;
      try {
        sink.accept(next.values);
      } catch (error) {
        this.fault(this.delivered - next.count, error);
      }
    }
  }

  private mourn(span: Span, task: TaskNode, position: number): void {
    const error = task.outcome as NodeJS.ErrnoException;
    const isRefusedCopy = error.code === 'ERR_NOT_CLONEABLE' && !!span.items;
    if (task.state === 'cancelled') return;
    if (isRefusedCopy && span.count > 1) {
      // Nothing has run. One at a time, the item that cannot cross will show itself.
      this.size = 1;
      this.giveBack(span, 0);
    } else if (isRefusedCopy || error.code === 'ERR_THREAD_CRASHED') this.fault(span.start + position, error);
    else {
      this.breakdown ??= { error };
      this.control.stop();
    }
  }

  private fault(index: number, error: unknown): void {
    const { signal } = this.ctx;
    if (!signal.aborted || !isCancellation(error, signal.reason as CancelledError)) this.faults.push([index, error]);
    this.control.stop();
  }

  private aggregate(): AggregateError {
    const faults = this.faults.sort(([a], [b]) => a - b);
    const indices = faults.map(([index]) => index);
    const errors = faults.map(([, error]) => error);
    const named = indices.slice(0, MOST_INDICES_NAMED).join(', ') + (indices.length > MOST_INDICES_NAMED ? ', …' : '');
    const message = `The loop over "${this.plan.job.name}" faulted at index ${named}: ${messageOf(errors[0])}`;
    return Object.assign(new AggregateError(errors, message), { indices });
  }
}
