import { Fifo, type Runtime, type TaskNode } from '../../core/index.js';

/** An actor, as the run queue sees it. */
export interface Servable extends TaskNode {
  /** Takes one message, and gets in line again if it has more. */
  serve(): void;
}

/** Messages are handled for this many milliseconds, before the event loop gets a turn. */
const SLICE = 2;

const queues = new WeakMap<Runtime, RunQueue>();

/** Gives the actors of one event loop their turns, one message each. */
export class RunQueue {
  private readonly line = new Fifo<Servable>();
  /** Whether `drain` is running, or is sure to. */
  private draining = false;
  /** 0 if no slice has begun since the event loop last had a turn. */
  private sliceEnd = 0;

  private constructor(private readonly runtime: Runtime) {}

  static of(runtime: Runtime): RunQueue {
    if (!queues.has(runtime)) queues.set(runtime, new RunQueue(runtime));
    return queues.get(runtime) as RunQueue;
  }

  add(actor: Servable): void {
    const { scheduler, probe } = this.runtime;
    // No law orders the messages of different actors, so a simulation may try any order.
    if (probe) {
      scheduler.turn(() => actor.serve(), actor);
      return;
    }
    this.line.push(actor);
    if (this.draining) return;
    this.draining = true;
    scheduler.soon(this.drain);
  }

  private readonly drain = (): void => {
    const { line } = this;
    const { clock, scheduler } = this.runtime;
    if (this.sliceEnd === 0) {
      this.sliceEnd = clock.now() + SLICE;
      scheduler.turn(this.renew);
    }
    while (line.size > 0) {
      if (clock.now() > this.sliceEnd) {
        this.sliceEnd = -1;
        return;
      }
      (line.shift() as Servable).serve();
    }
    this.draining = false;
  };

  private readonly renew = (): void => {
    const wasCut = this.sliceEnd < 0;
    this.sliceEnd = 0;
    if (wasCut) this.drain();
  };
}
