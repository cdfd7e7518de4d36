import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { check, checkAll, median, timed } from '../harness/measure.js';
import { mix } from '../pools/loop-bodies.js';

const COUNT = 10_000_000;
const [WARM_UPS, PASSES] = [2, 7];

/** The median wall time and CPU time of `pass`, in milliseconds. */
async function cost(pass) {
  const [walls, cpus] = [[], []];
  for (let count = 0; count < WARM_UPS + PASSES; count++) {
    const before = process.cpuUsage();
    walls.push((await timed(pass)).ms);
    const { user, system } = process.cpuUsage(before);
    cpus.push((user + system) / 1000);
  }
  return [median(walls.slice(WARM_UPS)), median(cpus.slice(WARM_UPS))];
}

/** `loop()` resolves with the sum, and `loop(into)` fills the array. */
async function measure(loop) {
  let expected = 0;
  for (let index = 0; index < COUNT; index++) expected += mix(index);
  const [reduce, reduceCpu] = await cost(async () => check(await loop(), expected));
  const array = new Int32Array(new SharedArrayBuffer(COUNT * 4));
  const [into, intoCpu] = await cost(() => loop(array));
  checkAll(array, COUNT, mix);
  return { reduce, 'reduce, CPU time': reduceCpu, into, 'into, CPU time': intoCpu };
}

const cpu = { unit: 'ms', better: 'lower' };
const wall = { ...cpu, target: { within: 1.15, peer: 'bare workers' } };

export default {
  name: 'parallelFor over 10 million small iterations on 2 threads',
  figures: { reduce: wall, 'reduce, CPU time': cpu, into: wall, 'into, CPU time': cpu },
  contenders: {
    async callboard() {
      const { createDispatcher, parallelFor } = await import('#callboard');
      const jobs = await import('../pools/loop-jobs.js');
      const dispatcher = createDispatcher({ threads: 2 });
      return measure(
        async (into) => (await parallelFor(dispatcher, 0, COUNT, jobs.mix, into ? { into } : { reduce: 'sum' })).value,
      );
    },
    'bare workers'() {
      const workers = [0, 1].map(() => new Worker(new URL('../pools/loop-worker.js', import.meta.url)));
      return measure(async (into) => {
        const halves = workers.map((worker, half) => {
          worker.postMessage({ from: (half * COUNT) / 2, to: ((half + 1) * COUNT) / 2, into });
          return once(worker, 'message');
        });
        const [[low], [high]] = await Promise.all(halves);
        return low + high;
      });
    },
  },
};
