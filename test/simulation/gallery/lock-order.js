import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';

function createLocks() {
  const tails = new Map();
  return (key, work) => {
    const result = (tails.get(key) ?? Promise.resolve()).then(work);
    const tail = result.catch(() => {});
    tails.set(key, tail);
    return result;
  };
}

async function move(db, from, to, amount) {
  const balance = await db.get(from);
  if (balance < amount) return;
  await db.set(from, balance - amount);
  await db.set(to, (await db.get(to)) + amount);
}

/** Locks the payer, and the payee only once the payment has been approved. */
const broken = (db, lock, approve) => (from, to, amount) =>
  lock(from, async () => {
    await approve(from, amount);
    await lock(to, () => move(db, from, to, amount));
  });

const fixed = (db, lock, approve) => (from, to, amount) => {
  const [first, second] = [from, to].sort();
  return lock(first, () =>
    lock(second, async () => {
      await approve(from, amount);
      await move(db, from, to, amount);
    }),
  );
};

async function scenario(createTransfer, remote) {
  const balances = new Map(Object.entries({ ann: 50, bob: 50 }));
  const db = remote(balances, { name: 'db' });
  const approve = remote(async () => {}, { name: 'approve' });
  const transfer = createTransfer(db, createLocks(), approve);
  await Promise.all([transfer('ann', 'bob', 10), sleep(100).then(() => transfer('bob', 'ann', 5))]);
  assert.equal(balances.get('ann') + balances.get('bob'), 100, 'Money was made or lost.');
}

export default {
  name: 'locks taken in opposite orders',
  symptom: /Deadlock/,
  options: { globals: true },
  broken,
  fixed,
  scenario,
};
