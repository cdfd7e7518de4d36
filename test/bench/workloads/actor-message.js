import { loadCallboard, warmTime } from '../actors/contenders.js';
import { check } from '../harness/measure.js';

const BATCH = 1_000;
const COUNT = 500_000;

/** `total` gives the count once every message so far has been handled. */
async function costPerMessage(add, total) {
  let sent = 0;
  const pass = async () => {
    for (const end = sent + COUNT; sent < end; ) {
      for (let n = 0; n < BATCH; n++) add();
      sent += BATCH;
      check(await total(), sent);
    }
    return total();
  };
  return ((await warmTime(pass, (count) => check(count, sent))) * 1000) / COUNT;
}

async function xstateCost(makeLogic, countOf) {
  const xstate = await import('xstate');
  const actor = xstate.createActor(makeLogic(xstate)).start();
  return costPerMessage(
    () => actor.send({ type: 'add', by: 1 }),
    () => countOf(actor.getSnapshot().context),
  );
}

export default {
  name: 'a message to a counter on the event loop, sent and handled, 1,000 at a time',
  unit: 'µs a message',
  better: 'lower',
  target: [{ times: 2, peer: 'xstate machine' }, { times: 2 }],
  contenders: {
    async callboard() {
      const { counter, dispatcher, spawn } = await loadCallboard();
      const actor = spawn(dispatcher, counter, 0);
      return costPerMessage(
        () => actor.tell.add(1),
        () => actor.ask.add(0),
      );
    },
    'xstate machine': () =>
      xstateCost(
        ({ assign, createMachine }) =>
          createMachine({
            context: { count: 0 },
            on: { add: { actions: assign({ count: ({ context, event }) => context.count + event.by }) } },
          }),
        ({ count }) => count,
      ),
    // XState's lightest actor with a state: a reducer, with no statechart to interpret.
    'xstate reducer': () =>
      xstateCost(
        ({ fromTransition }) => fromTransition((count, { by }) => count + by, 0),
        (count) => count,
      ),
  },
};
