// What a worker file that was written for Piscina or Tinypool expects of its thread.

import NodeModule from 'node:module';
import workerThreads from 'node:worker_threads';
import type { JobContext } from '../threads/job.js';
import { locate, requireFrom } from './loaders/loader.js';

interface WorkerState {
  readonly workerData: unknown;
  readonly workerId: number | undefined;
}

/** The global at which a bundled Piscina finds its state. */
export const PISCINA_STATE = 'callboard.piscina';

/** There is none in a simulation, whose threads must leave the real one as it is. */
let state: WorkerState | undefined;

export function describeWorker(given: WorkerState): void {
  state = given;
}

/** Sets `workerData` and `isWorkerThread` wherever the module that is about to load may read them. */
export function actAsOtherPools(module: string): void {
  if (!state) return;
  const shared = { isWorkerThread: true, workerData: state.workerData };
  Reflect.set(workerThreads, 'workerData', state.workerData);
  NodeModule.syncBuiltinESMExports?.();
  Reflect.set(process, '__tinypool_state__', { ...shared, isTinypoolWorker: true, workerId: state.workerId });
  Reflect.set(globalThis, Symbol.for(PISCINA_STATE), shared);
  // Piscina keeps them in a small module, which it does not export.
  const piscina = locate('piscina', [module]);
  const common = piscina && locate('./common.js', [piscina]);
  if (common) Object.assign(requireFrom(common)(common).commonState ?? {}, shared);
}

const MOVES = ['Piscina', 'Tinypool'].map((pool) => ({
  buffers: Symbol.for(`${pool}.transferable`),
  value: Symbol.for(`${pool}.valueOf`),
  mark: `${pool}.kMovable`,
}));

/** What to return for a result, which may have been given to a pool's `move`. A reducer has no context. */
export function unwrapMoved(result: unknown, ctx: JobContext | undefined): unknown {
  if (typeof result !== 'object' || result === null) return result;
  for (const { buffers, value, mark } of MOVES) {
    if (!(buffers in result) || !Object.getOwnPropertySymbols(result).some((key) => key.description === mark)) continue;
    const moving = [Reflect.get(result, buffers)].flat();
    const inner: unknown = Reflect.get(result, value);
    return ctx ? ctx.transfer(inner, moving) : inner;
  }
  return result;
}
