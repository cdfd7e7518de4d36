import { Worker } from 'node:worker_threads';
import { loadCallboard, warmTime } from '../actors/contenders.js';
import { checkAll, times } from '../harness/measure.js';

const COUNT = 30_000;

async function askRate(addOne) {
  let answered = 0;
  const verify = (counts) => {
    checkAll(counts, COUNT, (n) => answered + n + 1);
    answered += COUNT;
  };
  return COUNT / (await warmTime(() => Promise.all(times(COUNT, addOne)), verify));
}

export default {
  name: '30,000 asks at once to a counter on a thread',
  unit: 'thousand asks/s',
  better: 'higher',
  target: { times: 5 },
  contenders: {
    async callboard() {
      const { counter, dispatcher, spawn } = await loadCallboard();
      const actor = spawn(dispatcher, counter, 0, { thread: 'dedicated' });
      return askRate(() => actor.ask.add(1));
    },
    async comlink() {
      const { wrap } = await import('comlink');
      const { default: nodeEndpoint } = await import('comlink/dist/esm/node-adapter.mjs');
      // Taken once: each read of a property makes a new proxy.
      const { add } = wrap(nodeEndpoint(new Worker(new URL('../actors/comlink-worker.js', import.meta.url))));
      return askRate(() => add(1));
    },
  },
};
