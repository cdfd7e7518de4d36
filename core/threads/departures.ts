import type { Events } from '../dispatch/events.js';
import type { Clock, Deadline } from '../time/clock.js';
import { warnOnce } from '../warning.js';
import type { PoolWorker } from './pool-worker.js';

/** A thread that has not ended this long after it was terminated is stuck. */
const STUCK_AFTER = 1_000;
/** This event loop may itself have been the busy one, so news of the end gets this long to arrive. */
const LAST_CHANCE = 50;

/** Sees the threads that have left the pool to their real end. */
export class Departures {
  /** Those that were told to end and have not, each with the name of the job that it was stopped under, if any. */
  readonly stuck = new Map<PoolWorker, string | undefined>();
  /** Those that are closing or ending, each with the deadline for that. */
  private readonly leaving = new Map<PoolWorker, Deadline>();
  private onSettled: (() => void) | undefined = undefined;

  constructor(
    private readonly clock: Clock,
    private readonly events: Events,
  ) {}

  /** Lets a thread close what it has opened, and then terminates it. */
  retire(worker: PoolWorker): void {
    const { closingGrace: grace, thread } = worker;
    if (grace === undefined || worker.hasEnded) {
      this.terminate(worker);
      return;
    }
    this.await(worker, grace, () => {
      warnOnce(
        `A clean-up of perThread did not end within the grace of ${grace} ms, so it was cut off, and those after it never ran. ` +
          'Make it end sooner, or give more "grace" to the job that opens it.',
      );
      this.terminate(worker);
    });
    thread.close();
  }

  terminate(worker: PoolWorker, job?: string): void {
    if (worker.hasEnded) return;
    this.await(worker, STUCK_AFTER, () => this.giveUp(worker, job));
    worker.thread.terminate();
  }

  /** A thread is gone: with `error`, of itself. */
  ended(worker: PoolWorker, error?: Error): void {
    if (worker.hasEnded) return;
    worker.hasEnded = true;
    // No job is left to fault with it.
    if (error && this.leaving.has(worker)) this.events.report(error, undefined);
    this.stuck.delete(worker);
    this.stopWaiting(worker);
    this.events.emit('threadExit', worker.thread.id, error);
  }

  /** Resolves once each has ended or is stuck. There is no promise if that is so now. */
  settled(): Promise<void> | undefined {
    const { onSettled } = this;
    if (this.leaving.size === 0) return undefined;
    return new Promise((resolve) => (this.onSettled = () => resolve(onSettled?.())));
  }

  private await(worker: PoolWorker, ms: number, giveUp: () => void): void {
    this.leaving.get(worker)?.cancel();
    const lastChance = (): unknown => this.leaving.set(worker, this.clock.after(LAST_CHANCE, giveUp));
    this.leaving.set(worker, this.clock.after(ms, lastChance));
  }

  private stopWaiting(worker: PoolWorker): void {
    this.leaving.get(worker)?.cancel();
    if (this.leaving.delete(worker) && this.leaving.size === 0) this.onSettled?.();
  }

  private giveUp(worker: PoolWorker, job: string | undefined): void {
    const { isolation, thread } = worker;
    this.stuck.set(worker, job);
    this.stopWaiting(worker);
    const what = `${isolation === 'thread' ? 'Thread' : 'Process'} ${thread.id}${job ? `, which ran "${job}",` : ''}`;
    const fix =
      isolation === 'thread'
        ? "Native code cannot be stopped on a thread, and the process cannot exit until it returns. Use isolation: 'process' for such work."
        : 'It waits for a device, which not even SIGKILL ends.';
    warnOnce(`${what} is stuck: it was told to end, and has not. ${fix}`);
  }
}
