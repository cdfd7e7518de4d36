import { checkAll, timed, times } from '../harness/measure.js';

const COUNT = 100_000;

async function costPerTask(startAndJoin) {
  const pass = async () => {
    const { result, ms } = await timed(startAndJoin);
    checkAll(result, COUNT, (n) => n * 2);
    return (ms * 1000) / COUNT;
  };
  await pass();
  return pass();
}

export default {
  name: 'a parent starts and joins 100,000 tasks on the event loop',
  unit: 'µs a task',
  better: 'lower',
  target: { times: 1 },
  contenders: {
    async callboard() {
      const { all, createDispatcher } = await import('#callboard');
      const dispatcher = createDispatcher({ threads: 2 });
      return costPerTask(() => dispatcher.run((ctx) => all(times(COUNT, (n) => ctx.run(() => n * 2)))));
    },
    async effect() {
      const { Effect, Fiber } = await import('effect');
      const parent = Effect.gen(function* () {
        const fibers = [];
        for (let n = 0; n < COUNT; n++) fibers.push(yield* Effect.forkChild(Effect.sync(() => n * 2)));
        return yield* Fiber.joinAll(fibers);
      });
      return costPerTask(() => Effect.runPromise(parent));
    },
  },
};
