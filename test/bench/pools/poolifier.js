import { fileURLToPath } from 'node:url';
import { FixedThreadPool } from 'poolifier';

export function open({ threads }) {
  const pool = new FixedThreadPool(threads, fileURLToPath(new URL('poolifier-worker.js', import.meta.url)), {
    enableEvents: false,
    // Measured as faster than its task queue, for tiny jobs and for skewed ones.
    enableTasksQueue: false,
  });
  return {
    run: (name, input) => pool.execute(input, name),
    move: (name, input, transfer) => pool.execute(input, name, undefined, transfer),
    // Not awaited: now and then it never settles, which ends the process with no figure.
    close: () => void pool.destroy(),
  };
}
