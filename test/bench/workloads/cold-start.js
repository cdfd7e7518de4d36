import { check } from '../harness/measure.js';
import { forEachPool, withPool } from '../pools/contenders.js';

export default {
  name: 'from importing the library to the first result',
  unit: 'ms',
  better: 'lower',
  target: { times: 1 },
  contenders: forEachPool((name) => {
    const start = performance.now();
    return withPool(name, async (pool) => {
      check(await pool.run('double', 21), 42);
      return performance.now() - start;
    });
  }),
};
