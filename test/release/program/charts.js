// Statecharts. Each takes its run's id as its input, to note its calls under.

import { defineWorkflow } from 'callboard/workflow';
import { assign, fromPromise, fromTransition, raise, sendParent, sendTo, setup } from 'xstate';
import { AGES, failAtFirst, HOUR, hang, isWriting, note } from './world.js';

const noted = (name, work) =>
  fromPromise(async ({ input, idempotencyKey }) => {
    note(input, name, { attempt: 1, idempotencyKey });
    return work();
  });
const invoke = (src, target) => ({
  src,
  input: ({ context }) => context.run,
  onDone: { target, actions: assign({ [src]: ({ event }) => event.output }) },
});
const context = ({ input }) => ({ run: input });
const done = { type: 'final' };

const courier = setup({
  actors: { pack: noted('pack', () => 'packed'), ship: noted('ship', hang('shipped')) },
}).createMachine({
  context,
  initial: 'packing',
  states: { packing: { invoke: invoke('pack', 'shipping') }, shipping: { invoke: invoke('ship', 'done') }, done },
  output: ({ context }) => [context.pack, context.ship],
});

const alarm = setup({}).createMachine({
  initial: 'set',
  states: { set: { after: { [HOUR]: { target: 'done', actions: sendParent({ type: 'rang' }) } } }, done },
});

const tally = fromTransition((total, { by }) => total + by, 0);

/** A parallel region that ends when it has left `waiting`. */
const region = (waiting) => ({ initial: 'waiting', states: { waiting, done } });

export const order = defineWorkflow(
  'order',
  setup({ actors: { courier, alarm, tally, charge: noted('charge', hang('charged')) } }).createMachine({
    context: ({ input, spawn }) => ({
      run: input,
      since: new Date(0),
      tally: spawn('tally', { id: 'tally' }),
      alarm: spawn('alarm', { id: 'alarm' }),
    }),
    type: 'parallel',
    on: {
      add: {
        actions: sendTo(
          ({ context }) => context.tally,
          ({ event }) => event,
        ),
      },
    },
    states: {
      payment: region({ invoke: invoke('charge', 'done') }),
      delivery: region({ invoke: invoke('courier', 'done') }),
      timer: region({ after: { [HOUR]: 'done' } }),
      reminder: region({ entry: raise({ type: 'remind' }, { delay: HOUR }), on: { remind: 'done' } }),
      alarm: region({ on: { rang: 'done' } }),
      approval: region({
        after: { [AGES]: 'done' },
        on: {
          go: {
            target: 'done',
            actions: assign({
              approval: ({ event }) => event.payload,
              total: ({ context }) => context.tally.getSnapshot().context,
            }),
          },
        },
      }),
    },
    output: ({ context: { since, charge, courier, approval, total } }) => ({ since, charge, courier, approval, total }),
  }),
);

export const faultingChart = defineWorkflow(
  'faulting-chart',
  setup({ actors: { a: noted('a', () => 'a'), b: noted('b', failAtFirst('b')) } }).createMachine({
    context,
    initial: 'first',
    states: { first: { invoke: invoke('a', 'second') }, second: { invoke: invoke('b', 'done') }, done },
    output: ({ context }) => [context.a, context.b],
  }),
);

export const chartParent = defineWorkflow('chart-parent', (_, wf) => wf.child(delivery, wf.id));
export const delivery = defineWorkflow('delivery', courier);

/** Its action kills the writer: after the commit of the transition, and before that of its actions having run. */
export const acting = defineWorkflow(
  'acting',
  setup({}).createMachine({
    context,
    initial: 'waiting',
    states: {
      waiting: {
        on: {
          act: {
            target: 'done',
            actions: ({ context, event }) => {
              if (isWriting) process.kill(process.pid, 'SIGKILL');
              note(context.run, `action ${event.payload}`, { attempt: 1 });
            },
          },
        },
      },
      done,
    },
    output: () => 'acted',
  }),
);
