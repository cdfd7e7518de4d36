import { times } from '../harness/measure.js';
import { onEachPool } from '../pools/contenders.js';
import { burnTime, runAll } from '../pools/traffic.js';

const lengths = times(200, () => 5);

async function measure(pool) {
  const burnAll = (inputs) => runAll(pool, 'burn', inputs);
  // Eight threads that share two cores take longer to start than the usual warm-up lasts.
  await burnTime(burnAll, lengths.slice(100));
  return burnTime(burnAll, lengths);
}

export default {
  name: '200 CPU-bound jobs of about 5 ms on 8 threads (meant for 2 cores)',
  unit: 'ms',
  better: 'lower',
  rounds: 3,
  target: { within: 1.1 },
  contenders: onEachPool(measure, { threads: 8 }),
};
