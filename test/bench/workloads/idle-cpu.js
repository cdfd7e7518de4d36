import { setTimeout } from 'node:timers/promises';
import { check, timed, times } from '../harness/measure.js';
import { withPool } from '../pools/contenders.js';
import { burstRate } from '../pools/traffic.js';

async function measure(pool) {
  const inputs = times(1_000, (n) => n);
  await burstRate(pool, 'double', inputs, (result, n) => check(result, n * 2));
  // The compiler and the collector work on for a moment after the last job.
  await setTimeout(200);
  const before = process.cpuUsage();
  const { ms } = await timed(() => setTimeout(1_500));
  const { user, system } = process.cpuUsage(before);
  return ((user + system) / 1000 / ms) * 100;
}

export default {
  name: 'CPU use of a process whose threads are alive and have no work',
  unit: '% of a core',
  better: 'lower',
  rounds: 3,
  target: { limit: 1 },
  contenders: { callboard: () => withPool('callboard', measure) },
};
