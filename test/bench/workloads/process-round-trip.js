import { onEachPool } from '../pools/contenders.js';
import { roundTripTime } from '../pools/traffic.js';

export default {
  name: 'one tiny job at a time in a child process, median',
  unit: 'µs',
  better: 'lower',
  target: { times: 1 },
  contenders: onEachPool(roundTripTime, { processes: true }),
};
