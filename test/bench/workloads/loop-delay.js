import { check, loopDelays, percentile } from '../harness/measure.js';
import { withPool } from '../pools/contenders.js';

const BURST = 100_000;

async function oneAtATime(pool, duration) {
  for (let n = 0, end = performance.now() + duration; performance.now() < end; n++) {
    check(await pool.run('double', n), n * 2);
  }
}

/** Submits the burst before it returns. Promise.all would leave a call of `then` for each task to the drain. */
function submitBurst(pool) {
  return new Promise((resolve, reject) => {
    let left = BURST;
    for (let n = 0; n < BURST; n++) {
      pool.run('double', n).then((result) => {
        check(result, n * 2);
        if (--left === 0) resolve();
      }, reject);
    }
  });
}

async function measure(pool) {
  await submitBurst(pool);
  await oneAtATime(pool, 200);
  const steady = await loopDelays(() => oneAtATime(pool, 1_500));
  const drained = submitBurst(pool);
  const draining = await loopDelays(() => drained);
  return {
    'one at a time, p99': percentile(steady, 0.99),
    'burst, p99': percentile(draining, 0.99),
    'longest of either': Math.max(...steady, ...draining),
  };
}

const delay = { unit: 'ms', better: 'lower' };

export default {
  name: 'event-loop delay through one job at a time, and while 100,000 drain',
  figures: {
    'one at a time, p99': { ...delay, target: { limit: 10, everyRound: true } },
    'burst, p99': { ...delay, target: { limit: 10, everyRound: true } },
    'longest of either': delay,
  },
  contenders: { callboard: () => withPool('callboard', measure) },
};
