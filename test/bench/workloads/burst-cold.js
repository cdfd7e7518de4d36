import { checkAll, timed, times } from '../harness/measure.js';
import { forEachPool, loadPool } from '../pools/contenders.js';
import { runAll } from '../pools/traffic.js';

const inputs = times(30_000, (index) => index);

/** The clock starts before the pool is made, since some pools start their threads then, and others at the first job. */
async function measure(name) {
  const open = await loadPool(name);
  let pool;
  const { result, ms } = await timed(() => {
    pool = open({ ahead: true });
    return runAll(pool, 'double', inputs);
  });
  checkAll(result, inputs.length, (n) => n * 2);
  await pool.close();
  return inputs.length / ms;
}

export default {
  name: 'one burst of 30,000 tiny jobs with no warm-up, from making the pool to the last result',
  unit: 'thousand jobs/s',
  better: 'higher',
  target: { times: 6 },
  contenders: forEachPool(measure),
};
