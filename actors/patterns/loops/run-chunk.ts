import {
  type Bundle,
  codec,
  defineJob,
  followJob,
  isThenable,
  type JobRun,
  type LoadedJob,
  type Reference,
} from '../../../core/index.js';
import type { Chunk, ChunkResult } from './chunk.js';
import { Control } from './control.js';
import { Iterations } from './iterations.js';
import { combinerOf } from './reduction.js';

function canCross(value: unknown): boolean {
  try {
    structuredClone(codec.bundle([value]));
    return true;
  } catch {
    return false;
  }
}

/** The job that runs some iterations of a loop on a thread. */
export const runChunk = defineJob(import.meta.url, 'chunk', async (chunk: Chunk, ctx): Promise<ChunkResult> => {
  const run = ctx as JobRun;
  const { clock, probe } = run.host.ports;
  const { job, reduce, control } = chunk.plan;
  const found = [job, ...(typeof reduce === 'object' ? [reduce] : [])].map((it) => followJob(it, probe));
  const [{ body, isGenerator }, loaded] = (found.some(isThenable) ? await Promise.all(found) : found) as [
    LoadedJob,
    LoadedJob?,
  ];
  if (isGenerator) throw new TypeError(`"job" must return one value, but "${job.name}" is a generator.`);
  const reducer = typeof reduce === 'string' ? reduce : loaded;
  const iterations = new Iterations(run, chunk, body, reducer && combinerOf(reducer));
  const faults: ChunkResult['faults'] = [];
  const fault = (error: unknown): void => {
    new Control(control).stop();
    faults.push([chunk.start + iterations.done, codec.bundle([error])]);
  };
  const began = clock.now();
  try {
    for (let pending = iterations.advance(); pending; pending = iterations.advance()) iterations.keep(await pending);
  } catch (error) {
    fault(canCross(error) ? error : codec.notCloneable('thrown value', job.name, error));
  }
  const { values, buffers } = iterations;
  try {
    // The values go ahead of the result, so that one that cannot cross is found here, with its index.
    if (values.length > 0) run.progress(run.transfer(codec.bundle(values), buffers));
  } catch (error) {
    const culprit = values.findIndex((value) => !canCross(value));
    iterations.done = Math.max(culprit, 0);
    if (culprit > 0) run.progress(codec.bundle(values.slice(0, culprit)));
    fault(codec.notCloneable('result', job.name, (error as Error).cause));
  }
  return { done: iterations.done, elapsed: clock.now() - began, faults };
});

/** The job that combines the results of chunks, for a reducer that only threads import. */
export const reduceValues = defineJob(
  import.meta.url,
  'reduce',
  async (order: { reducer: Reference; values: Bundle }, ctx) => {
    const combine = combinerOf(await followJob(order.reducer, (ctx as JobRun).host.ports.probe));
    return codec.bundle([codec.unbundle(order.values).reduce(combine)]);
  },
);
