import { setImmediate } from 'node:timers/promises';
import { check, checkAll, timed, times } from '../harness/measure.js';

/** Microseconds a task to queue `count` jobs, and to cancel them. Each span includes the turn that follows it. */
async function costs(dispatcher, job, count) {
  globalThis.gc();
  const dispatch = await timed(() => setImmediate(times(count, (n) => dispatcher.dispatch(job, n))));
  const tasks = dispatch.result;
  check(dispatcher.stats().queued, count);
  const cancel = await timed(() => {
    for (const task of tasks) task.cancel();
    return setImmediate();
  });
  check(dispatcher.stats().queued, 0);
  checkAll(
    tasks.map((task) => task.state),
    count,
    () => 'cancelled',
  );
  return { dispatch: (dispatch.ms * 1000) / count, cancel: (cancel.ms * 1000) / count };
}

const cost = { unit: 'µs a task', better: 'lower' };
const growth = { unit: '× the cost at 100,000', better: 'lower', target: { limit: 2 } };

export default {
  name: 'cost of a task with 1,000,000 queued, against 100,000',
  rounds: 3,
  figures: { 'dispatch at 1,000,000': cost, dispatch: growth, 'cancel at 1,000,000': cost, cancel: growth },
  contenders: {
    async callboard() {
      const { createDispatcher } = await import('#callboard');
      const { double, hold } = await import('../pools/callboard-jobs.js');
      const dispatcher = createDispatcher({ threads: 2 });
      await Promise.all(times(2, () => new Promise((held) => dispatcher.dispatch(hold).on('progress', held))));
      await costs(dispatcher, double, 100_000);
      const small = await costs(dispatcher, double, 100_000);
      const large = await costs(dispatcher, double, 1_000_000);
      await dispatcher.close({ cancel: true });
      return {
        'dispatch at 1,000,000': large.dispatch,
        dispatch: large.dispatch / small.dispatch,
        'cancel at 1,000,000': large.cancel,
        cancel: large.cancel / small.cancel,
      };
    },
  },
};
