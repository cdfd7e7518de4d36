import { check, times } from '../harness/measure.js';
import { onEachPool } from '../pools/contenders.js';
import { burstRate } from '../pools/traffic.js';

const inputs = times(30_000, (index) => index);

export default {
  name: '30,000 tiny jobs at once, number in and out',
  unit: 'thousand jobs/s',
  better: 'higher',
  target: { times: 12 },
  contenders: onEachPool((pool) => burstRate(pool, 'double', inputs, (result, n) => check(result, n * 2)), {
    ahead: true,
  }),
};
