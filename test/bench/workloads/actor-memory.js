import { loadCallboard } from '../actors/contenders.js';
import { checkAll, liveBytes, times } from '../harness/measure.js';

const COUNT = 100_000;

/** `start(n)` makes a counter at n. `addOne(actor)` gives its next count, and `stop(actor)` ends it. */
async function bytesPerActor({ start, started, addOne, stop }) {
  const pass = async (count) => {
    const before = liveBytes();
    const actors = times(count, start);
    await started(actors);
    const fresh = (liveBytes() - before) / count;
    checkAll(await Promise.all(actors.map(addOne)), count, (n) => n + 1);
    await started(actors);
    const used = (liveBytes() - before) / count;
    await Promise.all(actors.map(stop));
    return { 'just started': fresh, 'after a message': used };
  };
  await pass(1_000);
  return pass(COUNT);
}

const size = { unit: 'bytes', better: 'lower', target: { limit: 1_000 } };

export default {
  name: 'memory of each of 100,000 idle actors on the event loop, with its ref',
  figures: { 'just started': size, 'after a message': size },
  rounds: 3,
  contenders: {
    async callboard() {
      const { counter, dispatcher, spawn } = await loadCallboard();
      return bytesPerActor({
        start: (n) => spawn(dispatcher, counter, n),
        async started(actors) {
          do await dispatcher.yield();
          while (actors.some(({ task }) => task.state === 'pending'));
        },
        addOne: (actor) => actor.ask.add(1),
        stop: (actor) => actor.stop(),
      });
    },
    async xstate() {
      const { createActor, fromTransition } = await import('xstate');
      const counter = fromTransition(
        (count, { by }) => count + by,
        ({ input }) => input,
      );
      return bytesPerActor({
        start: (input) => createActor(counter, { input }).start(),
        started() {},
        addOne(actor) {
          actor.send({ type: 'add', by: 1 });
          return actor.getSnapshot().context;
        },
        stop: (actor) => actor.stop(),
      });
    },
  },
};
