import { isAsyncFunction } from 'node:util/types';
import { check, isJob, type JobContext, type JobDefinition, type LoadedJob } from '../../../core/index.js';

export type Combine = (a: unknown, b: unknown) => unknown;

const REDUCERS = {
  sum: (a: number, b: number): number => a + b,
  min: (a: number, b: number): number => Math.min(a, b),
  max: (a: number, b: number): number => Math.max(a, b),
};

export type ReducerName = keyof typeof REDUCERS;

const isSynchronous = ({ isGenerator, body }: JobDefinition): boolean => !isGenerator && !isAsyncFunction(body);

export const checkReducer = check.that("'sum', 'min', 'max' or a synchronous job", (value) =>
  isJob(value) ? isSynchronous(value) : typeof value === 'string' && Object.hasOwn(REDUCERS, value),
);

/** A job gets no context, since it runs on the driver's event loop too. */
export function combinerOf(reducer: ReducerName | LoadedJob): Combine {
  if (typeof reducer === 'string') return REDUCERS[reducer] as Combine;
  if (!isSynchronous(reducer)) throw new TypeError(`"reduce" must be a synchronous job, but "${reducer.name}" is not.`);
  return (a, b) => reducer.body([a, b], undefined as unknown as JobContext);
}

/** The sink that combines what each chunk has reduced its own results to. */
export class Total {
  value: unknown;
  private isEmpty = true;

  constructor(private readonly combine: Combine) {}

  accept([value]: unknown[]): void {
    this.value = this.isEmpty ? value : this.combine(this.value, value);
    this.isEmpty = false;
  }
}
