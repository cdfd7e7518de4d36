import { checkAll, liveBytes, times } from '../harness/measure.js';

const BATCH = 2_000;

export default {
  name: "growth of the main thread's heap over 10 million tasks, half local and half on threads",
  unit: 'MB',
  better: 'lower',
  rounds: 1,
  // 1 MB is a tenth of a byte for each task.
  target: { limit: 1 },
  contenders: {
    async callboard() {
      const { all, createDispatcher } = await import('#callboard');
      const { double } = await import('../pools/callboard-jobs.js');
      const dispatcher = createDispatcher({ threads: 2 });
      // One parent outlives them all, so whatever it keeps of an ended child counts.
      return dispatcher.run(async (ctx) => {
        const start = (n) => (n % 2 === 0 ? ctx.dispatch(double, n) : ctx.run(() => n * 2));
        const heapAfter = async (count) => {
          for (let done = 0; done < count; done += BATCH) checkAll(await all(times(BATCH, start)), BATCH, (n) => n * 2);
          return liveBytes();
        };
        const before = await heapAfter(200_000);
        return ((await heapAfter(10_000_000)) - before) / 1e6;
      });
    },
  },
};
