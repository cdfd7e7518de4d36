import { Tinypool } from 'tinypool';

export function open({ threads, ahead }) {
  const pool = new Tinypool({
    filename: new URL('bodies.js', import.meta.url).href,
    name: 'double',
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
