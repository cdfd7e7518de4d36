import { onEachPool } from '../pools/contenders.js';
import { megabyteTime } from '../pools/traffic.js';

export default {
  name: '1 MB buffer transferred to a job, one at a time, median',
  unit: 'µs',
  better: 'lower',
  target: { times: 1 },
  contenders: onEachPool((pool) => megabyteTime((bytes) => pool.move('probe', bytes, [bytes.buffer]), 0)),
};
