import { ClosedError } from '../../task/errors.js';
import type { VirtualTimers } from '../globals/timers.js';
import { places } from '../place.js';
import type { World } from '../world.js';
import { Call, type Exchange, type Limits } from './call.js';

/** The calls that one run makes through `withLatency`. */
export class Calls implements Exchange {
  readonly unanswered = new Set<Call>();
  /** Settles when no call is doing real I/O. */
  pause: Promise<void> | undefined = undefined;
  private readonly holds = new Set<object>();
  private resume: (() => void) | undefined = undefined;
  private readonly made: Call[] = [];

  constructor(
    readonly world: World,
    readonly timers: VirtualTimers | undefined,
  ) {}

  make(name: string, limits: Limits, work: () => unknown, args: readonly unknown[]): Promise<unknown> {
    if (this.world.isOver) {
      const problem = `${name} was called after the run that wrapped it. Call withLatency inside the scenario.`;
      return Promise.reject(new ClosedError(problem));
    }
    // The run is waiting for the call that this one is part of.
    if (this.pause && places.getStore()?.isReal) return (async () => work())();
    this.world.mustBeInside();
    const call = new Call(this, name, this.made.length + 1, limits);
    this.made.push(call);
    call.send(work, args);
    return call.answer;
  }

  hold(): () => void {
    const hold = {};
    this.holds.add(hold);
    this.pause ??= new Promise((resolve) => (this.resume = resolve));
    return () => {
      if (!this.holds.delete(hold) || this.holds.size > 0) return;
      this.pause = undefined;
      this.resume?.();
    };
  }

  /** Ends each call that has not answered, and says whether there was one. */
  rejectAll(error: Error): boolean {
    const calls = [...this.unanswered];
    for (const call of calls) call.end(true, error);
    return calls.length > 0;
  }

  /** Code that takes the promise for the result goes on, wrongly and in silence. */
  noteUnheard(): void {
    for (const { name, wasSynchronous, answer } of this.made) {
      if (!wasSynchronous || answer.isHeard) continue;
      this.world.coverage?.remark(
        `${name} gives its result at once, but through withLatency it gives a promise, which nobody awaited. ` +
          'Await it, or call it on the object itself.',
      );
    }
  }
}
