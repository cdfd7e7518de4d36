import { loadCallboard, warmTime } from '../actors/contenders.js';
import { checkAll, times } from '../harness/measure.js';

const COUNT = 40_000;

/** `forkAndJoin` resolves once every actor has ended, with the state of each. */
function measure(forkAndJoin, endState) {
  const pass = async () => {
    const results = new Float64Array(COUNT).fill(-1);
    return { results, states: await forkAndJoin((n, result) => (results[n] = result)) };
  };
  return warmTime(pass, ({ results, states }) => {
    checkAll(results, COUNT, (n) => Math.sin(n) ** 2);
    checkAll(states, COUNT, () => endState);
  });
}

export default {
  name: '40,000 actors on the event loop each start, handle one message and end',
  unit: 'ms',
  better: 'lower',
  contenders: {
    async callboard() {
      const { all, dispatcher, oneShot, spawn } = await loadCallboard();
      return measure(async (report) => {
        const tasks = times(COUNT, (n) => {
          const actor = spawn(dispatcher, oneShot, report);
          actor.tell.work(n);
          return actor.task;
        });
        await all(tasks);
        return tasks.map((task) => task.state);
      }, 'completed');
    },
    async xstate() {
      const { createActor, fromCallback } = await import('xstate');
      const oneShot = fromCallback(({ input: report, receive }) => receive(({ n }) => report(n, Math.sin(n) ** 2)));
      const fork = (input, n) => {
        const actor = createActor(oneShot, { input }).start();
        actor.send({ type: 'work', n });
        return actor.stop().getSnapshot().status;
      };
      return measure((report) => times(COUNT, (n) => fork(report, n)), 'stopped');
    },
  },
};
