import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';

async function retry(attempt) {
  for (let tries = 1; ; tries++) {
    try {
      return await attempt();
    } catch (error) {
      if (tries === 3) throw error;
      await sleep(Math.random() * 100 * 2 ** tries);
    }
  }
}

/** Makes a new idempotency key for each attempt. */
async function broken(shop, order) {
  const amount = await retry(() => shop.price(order));
  await retry(() => shop.charge(amount, randomUUID()));
  await retry(() => shop.markPaid(order));
}

async function fixed(shop, order) {
  const amount = await retry(() => shop.price(order));
  const key = randomUUID();
  await retry(() => shop.charge(amount, key));
  await retry(() => shop.markPaid(order));
}

async function scenario(checkOut, remote) {
  const charges = new Map();
  const paid = new Set();
  const shop = {
    price: async () => 30,
    charge: async (amount, key) => void charges.set(key, amount),
    markPaid: async (order) => void paid.add(order),
  };
  await checkOut(remote(shop, { name: 'shop' }), 'order-1');
  assert.ok(paid.has('order-1'), 'The order is not paid.');
  assert.equal(charges.size, 1, 'The card was charged twice.');
}

export default {
  name: 'a retry after a lost reply',
  symptom: /charged twice/,
  options: { globals: true, faults: { calls: 1 } },
  broken,
  fixed,
  scenario,
};
