import { onEachPool } from '../pools/contenders.js';
import { roundTripTime } from '../pools/traffic.js';

export default {
  name: 'one tiny job at a time, median',
  unit: 'µs',
  better: 'lower',
  target: { times: 2 },
  contenders: onEachPool(roundTripTime),
};
