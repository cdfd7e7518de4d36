import { times } from '../harness/measure.js';
import { onBareWorkers } from '../pools/bare.js';
import { onEachPool } from '../pools/contenders.js';
import { burnTime, runAll } from '../pools/traffic.js';

const lengths = times(200, () => 5);

export default {
  name: '200 CPU-bound jobs of about 5 ms',
  unit: 'ms',
  better: 'lower',
  rounds: 3,
  target: { within: 1.05, peer: 'bare workers' },
  contenders: {
    ...onEachPool((pool) => burnTime((inputs) => runAll(pool, 'burn', inputs), lengths)),
    'bare workers': () => onBareWorkers((burnAll) => burnTime(burnAll, lengths)),
  },
};
