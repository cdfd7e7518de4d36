import { check, median } from '../harness/measure.js';
import { onEachPool } from '../pools/contenders.js';

async function roundTrips(pool, duration) {
  const spans = [];
  for (let n = 0, end = performance.now() + duration; performance.now() < end; n++) {
    const start = performance.now();
    const result = await pool.run('double', n);
    spans.push((performance.now() - start) * 1000);
    check(result, n * 2);
  }
  return spans;
}

export default {
  name: 'one tiny job at a time, median',
  unit: 'µs',
  better: 'lower',
  target: { times: 2 },
  contenders: onEachPool(async (pool) => {
    await roundTrips(pool, 500);
    return median(await roundTrips(pool, 300));
  }),
};
