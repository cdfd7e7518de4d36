import type { Check } from '../check.js';
import * as check from '../check.js';

/** A pause before trying again: a fixed number of milliseconds, or one that grows. */
export type Backoff =
  | number
  | {
      /** The first pause. Default: 100. */
      initial?: number | undefined;
      /** Multiplies the pause after each failure. Default: 2. */
      factor?: number | undefined;
      /** The longest pause. Default: 30,000. */
      max?: number | undefined;
      /** The largest share, from 0 to 1, that chance takes off a pause. Default: 0.5. */
      jitter?: number | undefined;
    };

const GROWTH_CHECKS = {
  initial: check.time,
  factor: check.number('a finite number, 1 or more', (n) => n >= 1 && n < Infinity),
  max: check.time,
  jitter: check.number('a number from 0 to 1', (n) => n >= 0 && n <= 1),
};

export const checkBackoff: Check = (value, name) => {
  if (typeof value === 'object') check.options(value, GROWTH_CHECKS, name);
  else check.time(value, name);
};

/** How long to pause after the given number of failures in a row. */
export function backoffDelay(backoff: Backoff | undefined, failures: number, random: () => number): number {
  if (typeof backoff === 'number') return backoff;
  const { initial = 100, factor = 2, max = 30_000, jitter = 0.5 } = backoff ?? {};
  if (initial === 0) return 0;
  return Math.min(initial * factor ** (failures - 1), max) * (1 - jitter * random());
}
