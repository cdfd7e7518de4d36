import { FixedQueue, Piscina } from 'piscina';

export function open({ threads, ahead }) {
  const pool = new Piscina({
    filename: new URL('bodies.js', import.meta.url).href,
    name: 'double',
    minThreads: threads,
    maxThreads: threads,
    idleTimeout: Infinity,
    taskQueue: new FixedQueue(),
    recordTiming: false,
    concurrentTasksPerWorker: ahead ? 100_000 : 1,
  });
  return {
    run: (name, input) => pool.run(input, { name }),
    move: (name, input, transferList) => pool.run(input, { name, transferList }),
    close: () => pool.destroy(),
  };
}
