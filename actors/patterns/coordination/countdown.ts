import { check, mustBe, type Scope, type Task, type WaitOptions } from '../../../core/index.js';
import { Line, NAME_CHECKS, type Named, titleOf } from './waiter.js';

/** Lets tasks wait until something has been signalled a number of times. */
export interface Countdown {
  readonly remaining: number;
  /** Counts down, by 1 by default. Returns whether that reached 0. */
  signal(count?: number): boolean;
  /** Counts up, by 1 by default. Throws once it has reached 0. */
  add(count?: number): void;
  /** Waits for 0, as a task of `scope`. */
  wait(scope: Scope, options?: WaitOptions): Task<void>;
}

const checkStart = check.count(0);
const checkStep = check.count(1);

/** Makes a countdown for the tasks of one event loop. */
export function createCountdown(from: number, options?: Named): Countdown {
  checkStart(from, 'from');
  check.options(options, NAME_CHECKS);
  let remaining = from;
  const line = new Line<void>(titleOf('countdown', options), () => `is still at ${remaining}`);
  const serve = (): void => {
    while (remaining === 0 && line.size > 0) line.peek()?.serve();
  };
  return {
    get remaining() {
      return remaining;
    },
    signal(count = 1) {
      checkStep(count, 'count');
      if (count > remaining)
        throw new RangeError(mustBe('count', `at most the ${remaining} left of ${line.name}`, count));
      remaining -= count;
      serve();
      return remaining === 0;
    },
    add(count = 1) {
      checkStep(count, 'count');
      if (remaining === 0) throw new RangeError(`The ${line.name} has reached 0 for good. Add before the last signal.`);
      remaining += count;
    },
    wait(scope, waitOptions) {
      const waiter = line.join(scope, waitOptions, undefined);
      serve();
      return waiter;
    },
  };
}
