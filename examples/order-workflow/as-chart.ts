import { defineWorkflow } from 'callboard/workflow';
import { fromPromise, raise, setup } from 'xstate';
import { APPROVAL_TIME, charge, type Order, PACKING_TIME, refund, ship } from './shop.ts';

const step = (work: (order: Order, key?: string) => Promise<void>) =>
  fromPromise(({ input, idempotencyKey }: { input: Order; idempotencyKey?: string }) => work(input, idempotencyKey));
const input = ({ context }: { context: Order }) => context;

const machine = setup({
  types: {} as { input: Order; context: Order; events: { type: 'verdict'; approved: boolean } },
  actors: { charge: step(charge), refund: step(refund), ship: step(ship) },
}).createMachine({
  context: ({ input }) => input,
  initial: 'charging',
  states: {
    // A chart drops an event that its state does not take, so an early verdict is put off.
    charging: {
      invoke: { src: 'charge', input, onDone: 'waiting' },
      on: { verdict: { actions: raise(({ event }) => event, { delay: 100 }) } },
    },
    waiting: {
      on: { verdict: [{ guard: ({ event }) => event.approved, target: 'packing' }, { target: 'refunding' }] },
      after: { [APPROVAL_TIME]: 'refunding' },
    },
    packing: { after: { [PACKING_TIME]: 'shipping' } },
    shipping: { invoke: { src: 'ship', input, onDone: 'shipped', onError: 'refunding' } },
    refunding: { invoke: { src: 'refund', input, onDone: 'refunded' } },
    shipped: { type: 'final' },
    refunded: { type: 'final' },
  },
});

export const asChart = defineWorkflow('order-chart', machine);
