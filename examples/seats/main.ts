// A box office. Each seat is a durable actor, and each order a workflow. Kill it at any moment and start it again: no
// seat is sold twice. Given a postgres:// URL in place of the file, start several, and send any request to any of them.
//
//   node --import tsx examples/seats/main.ts seats.db [PORT]
//
//   curl -X PUT 127.0.0.1:3000/orders/ada -d '{"seats":["7A","7B"]}'    holds them for ten minutes
//   curl -X POST 127.0.0.1:3000/orders/ada -d '{"card":"visa"}'         pays; the card "declined" fails
//   curl -X DELETE 127.0.0.1:3000/orders/ada                            cancels, unless it has ended
//   curl 127.0.0.1:3000/seats/7A

import { createDispatcher } from 'callboard';
import { openEngine } from 'callboard/workflow';
import { defineCheckout } from './checkout.ts';
import { seat } from './seat.ts';
import { serveSeats } from './service.ts';

const [store, port = '3000'] = process.argv.slice(2);
if (!store || !/^\d+$/.test(port) || Number(port) > 65_535) {
  console.error('Usage: main.ts FILE|URL [PORT]');
  process.exit(2);
}

// Put your payment provider here, and pass it the key.
const checkout = defineCheckout({
  async charge(card, amount, key) {
    if (card === 'declined') throw new Error('The card was declined.');
    console.log(`Charged ${amount}.`);
    return `payment-${key}`;
  },
  async refund(payment) {
    console.log(`Refunded ${payment}.`);
  },
});

const options = { store, actors: [seat], workflows: [checkout], lease: 2_000 };
const engine = await openEngine(createDispatcher(), options);
console.log(`Serving ${await serveSeats(engine, Number(port))}`);
