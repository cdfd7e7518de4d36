import { check, liveBytes } from '../harness/measure.js';

const COUNT = 200_000;
// The same for both sizes, since a sample collects garbage.
const SAMPLE_EVERY = 20_000;

function* numbers(count) {
  for (let n = 0; n < count; n++) yield n;
}

const size = { unit: 'MB', better: 'lower' };
const growth = { unit: '× the peak at 200,000', better: 'lower', target: { limit: 1.1 } };

export default {
  name: 'peak memory of parallelStream over 2,000,000 items, against 200,000',
  rounds: 3,
  figures: { 'live heap at 2,000,000': size, 'live heap': growth, 'process at 2,000,000': size, process: growth },
  contenders: {
    async callboard() {
      const { createDispatcher, parallelStream } = await import('#callboard');
      const { label } = await import('../pools/loop-jobs.js');
      const dispatcher = createDispatcher({ threads: 2 });
      // The live heap is the main thread's. The process's resident size has the threads and the garbage too.
      const peaks = async (count) => {
        let [seen, live, resident] = [0, 0, 0];
        for await (const { id } of parallelStream(dispatcher, numbers(count), label)) {
          check(id, seen++);
          if (seen % SAMPLE_EVERY > 0) continue;
          resident = Math.max(resident, process.memoryUsage.rss());
          live = Math.max(live, liveBytes());
        }
        check(seen, count);
        return { live, resident };
      };
      // V8 widens each thread's young generation over the first three million items or so, and then stops.
      await peaks(COUNT * 15);
      const small = await peaks(COUNT);
      const large = await peaks(COUNT * 10);
      return {
        'live heap at 2,000,000': large.live / 1e6,
        'live heap': large.live / small.live,
        'process at 2,000,000': large.resident / 1e6,
        process: large.resident / small.resident,
      };
    },
  },
};
