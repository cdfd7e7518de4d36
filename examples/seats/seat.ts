import { defineDurableActor } from 'callboard/workflow';

interface Seat {
  status: 'free' | 'held' | 'sold';
  /** The order that has it, unless it is free. */
  order?: string;
}

const FREE: Seat = { status: 'free' };

/** One actor for each seat. It handles one message at a time over all nodes, so a check and a change need no lock. */
export const seat = defineDurableActor('seat', FREE, (state, ctx) => ({
  hold(order: string, ms: number) {
    if (state.status !== 'free') throw new Error(`Seat ${ctx.key} is taken.`);
    state.status = 'held';
    state.order = order;
    // The timer is stored with the hold, so the seat comes free whatever becomes of the order.
    ctx.setTimer<typeof seat>('hold', ms).release(order);
  },

  sell(order: string) {
    if (state.order !== order) throw new Error(`The hold on seat ${ctx.key} has expired.`);
    state.status = 'sold';
    ctx.clearTimer('hold');
  },

  /** A free seat needs no row, and no timer. */
  release(order: string) {
    if (state.order === order) ctx.delete();
  },
}));
