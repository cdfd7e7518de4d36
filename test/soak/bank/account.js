import { defineDurableActor } from 'callboard/workflow';

export const OPENING = 1_000;
export const NOT_ENOUGH = 'Not enough.';

/** It lists the transfers that it has paid and received, and would not notice a repeat. */
export const account = defineDurableActor('account', { balance: OPENING, paid: [], received: [] }, (state, ctx) => ({
  pay({ id, to, amount }) {
    state.balance -= amount;
    state.paid.push(id);
    ctx.actor(account, to).tell.deposit(id, amount);
    // Last, so that there is something to take back.
    if (state.balance < 0) throw new Error(NOT_ENOUGH);
  },
  deposit(id, amount) {
    state.balance += amount;
    state.received.push(id);
  },
}));
