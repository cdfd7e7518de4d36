// The inner loops over a range, where an iteration may take nanoseconds. Each goes from the line's position to
// `last`, an alert, or a value that it cannot keep, and returns the value of the iteration at which it ended.
//
// They hold nothing but the loop. V8 compiles one while it runs, and other code in the function can undo that.

import type { JobContext, LoadedJob } from '../../../core/index.js';
import type { Target } from './chunk.js';
import * as control from './control.js';
import type { Combine } from './reduction.js';

// An imported binding would be loaded at each use.
const { ALERT, POSITION } = control;

type Body = LoadedJob['body'];

/** `offset` is the place in `into` of the chunk's first result. */
export function runRange(
  body: Body,
  ctx: JobContext,
  line: Int32Array,
  start: number,
  last: number,
  into: Target | undefined,
  offset: number,
): unknown {
  const end = last | 0;
  for (let at = line[POSITION] as number; ; line[POSITION] = ++at) {
    const value = body(start + at, ctx);
    if (at === end || line[ALERT] !== 0 || typeof value === 'object') return value;
    if (into !== undefined) into[offset + at] = value;
  }
}

/** `total` has the reduction before, and after. The unary plus lets V8 keep it in a register in between. */
export function reduceRange(
  body: Body,
  ctx: JobContext,
  line: Int32Array,
  start: number,
  last: number,
  combine: Combine,
  total: Float64Array,
): unknown {
  const end = last | 0;
  let soFar = total[0] as number;
  for (let at = line[POSITION] as number; ; line[POSITION] = ++at) {
    const value = body(start + at, ctx);
    if (at === end || line[ALERT] !== 0 || typeof value !== 'number') {
      total[0] = soFar;
      return value;
    }
    soFar = +(combine(soFar, value) as number);
  }
}
