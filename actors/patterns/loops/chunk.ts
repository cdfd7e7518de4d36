// What a loop's driver and its threads say to each other.

import type { Bundle, JobContext, Reference } from '../../../core/index.js';
import type { ReducerName } from './reduction.js';

/** What the body of a loop can do. Annotate a job's `ctx` with it. */
export interface LoopContext<Data = undefined> extends JobContext {
  readonly index: number;
  /** The `data` option. */
  readonly data: Data;
  /** Every lower index still runs, and no higher one starts. */
  break(): void;
  /** No more iterations start. */
  stop(): void;
}

export type Target = { [index: number]: unknown };

/** What all the chunks of a loop have in common. */
export interface Plan {
  readonly job: Reference;
  readonly control: SharedArrayBuffer;
  readonly data: Bundle;
  readonly collects: boolean;
  /** Where results go, and the index that belongs at its start. */
  readonly into: [array: Target, origin: number] | undefined;
  readonly reduce: ReducerName | Reference | undefined;
}

export interface Chunk {
  readonly plan: Plan;
  readonly slot: number;
  readonly start: number;
  readonly count: number;
  /** The inputs. Without them, each index is its own. */
  readonly items: Bundle | undefined;
}

export interface ChunkResult {
  /** How many iterations returned, from the first on. */
  readonly done: number;
  readonly elapsed: number;
  readonly faults: [index: number, error: Bundle][];
}
