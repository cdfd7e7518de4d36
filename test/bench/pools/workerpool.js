import { fileURLToPath } from 'node:url';
import workerpool from 'workerpool';

export function open({ threads, processes }) {
  const pool = workerpool.pool(fileURLToPath(new URL('workerpool-worker.js', import.meta.url)), {
    // Its default serialization, JSON, is faster for these jobs than 'advanced'.
    workerType: processes ? 'process' : 'thread',
    minWorkers: threads,
    maxWorkers: threads,
  });
  return {
    run: (name, input) => pool.exec(name, [input]),
    move: (name, input, transfer) => pool.exec(name, [input], { transfer }),
    close: () => pool.terminate(),
  };
}
