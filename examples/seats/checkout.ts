import { defineWorkflow } from 'callboard/workflow';
import { seat } from './seat.ts';

export interface Order {
  seats: string[];
  /** How long the buyer has to pay, in milliseconds. */
  holdFor: number;
}

/** Both may be called again after a crash, and must then know the call by its key. */
export interface Payments {
  charge(card: string, amount: number, key: string): Promise<string>;
  refund(payment: string, key: string): Promise<void>;
}

const PRICE = 40;

/** Sells all of the seats or none, and keeps the money only for all. */
export function defineCheckout(payments: Payments) {
  return defineWorkflow('checkout', async ({ seats, holdFor }: Order, wf) => {
    try {
      // In one order for all buyers, so that two who want the same seats do not each get half.
      for (const key of seats.toSorted()) await wf.actor(seat, key).ask.hold(wf.id, holdFor);
      wf.progress('held');
      const card = await wf.receive<string>('card', { timeout: holdFor });
      const payment = await wf.step(
        'charge',
        (ctx) => payments.charge(card, PRICE * seats.length, ctx.idempotencyKey),
        {
          undo: (charged, ctx) => payments.refund(charged, ctx.idempotencyKey),
        },
      );
      // A hold may have expired during the charge. Then this throws, and the charge is undone.
      for (const key of seats) await wf.actor(seat, key).ask.sell(wf.id);
      return { seats, payment };
    } catch (error) {
      // With a shield, so that it runs after a cancel too.
      for (const key of seats) await wf.actor(seat, key, { shield: true }).ask.release(wf.id);
      throw error;
    }
  });
}
