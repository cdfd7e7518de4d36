import { times } from '../harness/measure.js';
import { onBareWorkers } from '../pools/bare.js';
import { onEachPool } from '../pools/contenders.js';
import { burnTime, runAll } from '../pools/traffic.js';

// The long jobs all have even places, so a pool that deals jobs out in turn gives them all to one thread.
const lengths = times(200, (index) => (index % 10 === 0 ? 41 : 1));

export default {
  name: '200 CPU-bound jobs of about 1 ms, every tenth 41 ms',
  unit: 'ms',
  better: 'lower',
  rounds: 3,
  target: { within: 1.1, peer: 'bare workers' },
  contenders: {
    ...onEachPool((pool) => burnTime((inputs) => runAll(pool, 'burn', inputs), lengths)),
    'bare workers': () => onBareWorkers((burnAll) => burnTime(burnAll, lengths)),
  },
};
