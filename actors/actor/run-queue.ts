import type { Runtime, TaskNode } from '../../core/index.js';

/** An actor, as the run queue sees it. */
export interface Servable extends TaskNode {
  /** The actor behind it, while it is in line. */
  nextInLine: Servable | undefined;
  /** Takes one message, and gets in line again if it has more. */
  serve(): void;
}

/** Messages are handled for this many milliseconds, before the event loop gets a turn. */
const SLICE = 2;

const queues = new WeakMap<Runtime, RunQueue>();

/** Gives the actors of one event loop their turns, one message each. */
export class RunQueue {
  private first: Servable | undefined = undefined;
  private last: Servable | undefined = undefined;
  /** Whether `drain` is running, or is sure to. */
  private draining = false;
  /** `Infinity` if no slice has begun since the event loop last had a turn. */
  private sliceEnd = Infinity;
  /** Whether the slice ended with actors still in line. */
  private wasCut = false;

  private constructor(private readonly runtime: Runtime) {}

  static of(runtime: Runtime): RunQueue {
    if (!queues.has(runtime)) queues.set(runtime, new RunQueue(runtime));
    return queues.get(runtime) as RunQueue;
  }

  add(actor: Servable): void {
    const { scheduler, probe } = this.runtime;
    // No law orders the messages of different actors, so a simulation may try any order.
    if (probe) {
      scheduler.turn(actor.serve.bind(actor), actor);
      return;
    }
    if (this.last) this.last.nextInLine = actor;
    else this.first = actor;
    this.last = actor;
    if (this.draining) return;
    this.draining = true;
    scheduler.soon(this.drain);
  }

  private readonly drain = (): void => {
    const { clock, scheduler } = this.runtime;
    if (this.sliceEnd === Infinity) {
      this.sliceEnd = clock.now() + SLICE;
      scheduler.turn(this.renew);
    }
    while (this.first && clock.now() <= this.sliceEnd) this.serveFirst(this.first);
    this.draining = this.wasCut = this.first !== undefined;
  };

  private serveFirst(actor: Servable): void {
    this.first = actor.nextInLine;
    actor.nextInLine = undefined;
    if (!this.first) this.last = undefined;
    actor.serve();
  }

  private readonly renew = (): void => {
    this.sliceEnd = Infinity;
    if (this.wasCut) this.drain();
  };
}
