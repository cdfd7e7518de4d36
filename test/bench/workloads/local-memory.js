import { setImmediate } from 'node:timers/promises';
import { checkAll, liveBytes, times } from '../harness/measure.js';

const COUNT = 100_000;

/** `waitAll` starts `count` children that call `arrive` and wait on one gate, awaits `pause`, then opens it with 1. */
async function bytesPerTask(waitAll) {
  const pass = async (count) => {
    const before = liveBytes();
    let arrived = 0;
    let held;
    const pause = async () => {
      while (arrived < count) await setImmediate();
      held = liveBytes() - before;
    };
    checkAll(await waitAll(count, () => arrived++, pause), count, () => 1);
    return held / count;
  };
  await pass(1_000);
  return pass(COUNT);
}

export default {
  name: 'memory of each of 100,000 tasks that have started and wait',
  unit: 'bytes',
  better: 'lower',
  rounds: 3,
  target: { limit: 500 },
  contenders: {
    async callboard() {
      const { all, createDispatcher } = await import('#callboard');
      const dispatcher = createDispatcher({ threads: 2 });
      return bytesPerTask((count, arrive, pause) =>
        dispatcher.run(async (ctx) => {
          let open;
          const gate = new Promise((resolve) => (open = resolve));
          const child = () => {
            arrive();
            return gate;
          };
          const tasks = times(count, () => ctx.run(child));
          await pause();
          open(1);
          return all(tasks);
        }),
      );
    },
    async effect() {
      const { Deferred, Effect, Fiber } = await import('effect');
      return bytesPerTask((count, arrive, pause) =>
        Effect.runPromise(
          Effect.gen(function* () {
            const gate = yield* Deferred.make();
            const child = Effect.suspend(() => {
              arrive();
              return Deferred.await(gate);
            });
            const fibers = [];
            for (let n = 0; n < count; n++) fibers.push(yield* Effect.forkChild(child));
            yield* Effect.promise(pause);
            yield* Deferred.succeed(gate, 1);
            return yield* Fiber.joinAll(fibers);
          }),
        ),
      );
    },
  },
};
