import { Tinypool } from 'tinypool';

export function open({ threads, ahead, processes }) {
  const pool = new Tinypool({
    filename: new URL('bodies.js', import.meta.url).href,
    name: 'double',
    // Its default serialization, JSON, is faster for these jobs than 'advanced'.
    runtime: processes ? 'child_process' : 'worker_threads',
    minThreads: threads,
    maxThreads: threads,
    concurrentTasksPerWorker: ahead ? 100_000 : 1,
    useAtomics: !ahead,
  });
  return {
    run: (name, input) => pool.run(input, { name }),
    move: (name, input, transferList) => pool.run(input, { name, transferList }),
    close: () => pool.destroy(),
  };
}
