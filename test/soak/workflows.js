// Runs of every kind. None does harm, so each must end as `KINDS` says, whatever happens to its nodes.

import { defineWorkflow } from 'callboard/workflow';
import { assign, fromPromise, setup } from 'xstate';
import { hear, work, workJob } from './work.js';

const range = (count) => Array.from({ length: count }, (_, n) => n);
const labels = (id, names) => names.map((name) => `${id} ${name}`);

/** Gives the label of the step whose result it got. To the engine, all have one name. */
async function step(wf, label, { ms, failures, ...options } = {}) {
  const step = `${wf.id} ${label}`;
  return hear(step, await wf.step('step', (ctx) => work({ step, ms, failures }, ctx), options));
}

const undo = ({ step }, ctx) => work({ step: `${step} undo` }, ctx);

const sequential = defineWorkflow('sequential', async (_, wf) => {
  const results = [];
  for (const n of range(8)) results.push(await step(wf, n));
  return results;
});

const parallel = defineWorkflow('parallel', (_, wf) =>
  Promise.all(range(4).map(async (n) => [await step(wf, `${n}a`), await step(wf, `${n}b`)])),
);

/** Its step is long enough to meet several faults in a row. */
const long = defineWorkflow('long', (_, wf) => step(wf, 'long', { ms: 1_200 }));

const dispatching = defineWorkflow('dispatching', (_, wf) =>
  Promise.all(labels(wf.id, range(3)).map(async (step) => hear(step, await wf.dispatch(workJob, { step })))),
);

const retrying = defineWorkflow('retrying', (_, wf) =>
  step(wf, 'flaky', { failures: 2, retry: { attempts: 3, backoff: { initial: 100, max: 300 } } }),
);

const undoing = defineWorkflow('undoing', async (_, wf) => {
  for (const n of range(3)) await step(wf, n, { undo });
  throw new Error('Declined.');
});

/** A run keeps its claim through the short sleep, and is parked for the long one. */
const sleeping = defineWorkflow('sleeping', async (_, wf) => {
  const results = [];
  for (const ms of [200, 1_100]) {
    const before = wf.now();
    await wf.sleep(ms);
    results.push(wf.now() - before >= ms - 1, await step(wf, ms));
  }
  return results;
});

/** Each receive races a sleep, and loses often. */
const racing = defineWorkflow('racing', async (_, wf) => {
  const received = [];
  for (let round = 0; ; round++) {
    const message = await Promise.race([wf.receive('note'), wf.sleep(round % 3 === 2 ? 1_100 : 150)]);
    if (message === 'last') return received;
    if (message !== undefined) received.push(message);
    await step(wf, round);
  }
});

const family = defineWorkflow('family', (_, wf) =>
  Promise.all(range(2).map((n) => wf.child(sequential, undefined, { id: `${wf.id}/${n}` }))),
);

/** Each generation takes one message. */
const renewing = defineWorkflow('renewing', async (input, wf) => {
  const received = input ?? [];
  const message = await wf.receive('note');
  if (message === 'last') return received;
  await step(wf, received.length);
  return wf.continueAsNew([...received, message]);
});

const invoke = (label, target) => ({
  src: 'work',
  input: ({ context }) => ({ step: `${context.id} ${label}` }),
  onDone: { target, actions: ({ context, event }) => hear(`${context.id} ${label}`, event.output) },
});

const chart = defineWorkflow(
  'chart',
  setup({ actors: { work: fromPromise((ctx) => work(ctx.input, ctx)) } }).createMachine({
    context: ({ input }) => ({ id: input, received: [] }),
    type: 'parallel',
    states: {
      working: {
        initial: 'first',
        states: {
          first: { invoke: invoke('first', 'resting') },
          resting: { after: { 1100: 'second' } },
          second: { invoke: invoke('second', 'done') },
          done: { type: 'final' },
        },
      },
      listening: {
        initial: 'open',
        states: {
          open: {
            on: {
              note: [
                { guard: ({ event }) => event.payload === 'last', target: 'done' },
                { actions: assign({ received: ({ context, event }) => [...context.received, event.payload] }) },
              ],
            },
          },
          done: { type: 'final' },
        },
      },
    },
    output: ({ context }) => context.received,
  }),
);

const forever = defineWorkflow('forever', (_, wf) => wf.receive('never'));

const cancelled = defineWorkflow('cancelled', async (_, wf) => {
  await step(wf, 0, { undo });
  await Promise.all([wf.child(forever, undefined, { id: `${wf.id}/child` }), wf.sleep(3_600_000)]);
});

const tick = defineWorkflow('tick', (_, wf) => step(wf, 'tick'));

export const SCHEDULE = { name: 'tick', cron: '* * * * * *', workflow: tick, missed: 'all' };
export const WORKFLOWS = [
  ...[sequential, parallel, long, dispatching, retrying, undoing, sleeping],
  ...[racing, family, renewing, chart, forever, cancelled, tick],
];

/**
 * By workflow: its `state` at the end, by default completed, and its `result` or the message of its `error`. One that
 * `listens` is sent messages, and gives those that it has received. One that is `startedByOthers` is a child or a tick.
 */
export const KINDS = {
  sequential: { result: (id) => labels(id, range(8)) },
  parallel: { result: (id) => range(4).map((n) => labels(id, [`${n}a`, `${n}b`])) },
  long: { result: (id) => `${id} long` },
  dispatching: { result: (id) => labels(id, range(3)) },
  retrying: { result: (id) => `${id} flaky` },
  undoing: { state: 'faulted', error: 'Declined.' },
  sleeping: { result: (id) => [true, `${id} 200`, true, `${id} 1100`] },
  racing: { listens: true },
  family: { result: (id) => range(2).map((n) => labels(`${id}/${n}`, range(8))) },
  renewing: { listens: true },
  chart: { listens: true },
  cancelled: { state: 'cancelled' },
  forever: { state: 'cancelled', startedByOthers: true },
  tick: { result: (id) => `${id} tick`, startedByOthers: true },
};
