import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';

const LEASE_MS = 5_000;

class Leases {
  #token = 0;
  #until = 0;

  async acquire() {
    if (Date.now() < this.#until) return undefined;
    this.#until = Date.now() + LEASE_MS;
    return { token: ++this.#token, until: this.#until };
  }

  async release(token) {
    if (token === this.#token) this.#until = 0;
  }
}

/** A number. Once it has seen a token, it refuses to write for an older one. */
class Ledger {
  total = 0;
  #newest = 0;

  async read(token = 0) {
    this.#newest = Math.max(this.#newest, token);
    return this.total;
  }

  async write(total, token = this.#newest) {
    if (token < this.#newest) return false;
    this.total = total;
    return true;
  }
}

/** Tries `work` under a lease, three times at most, and says whether it was done. */
async function underLease(leases, work) {
  for (let tries = 0; tries < 3; tries++) {
    const lease = await leases.acquire();
    if (lease) {
      const isDone = await work(lease);
      await leases.release(lease.token);
      if (isDone) return true;
    }
    await sleep(LEASE_MS / 2);
  }
  return false;
}

/** Looks at the clock before it writes, but the lease can run out while the write is on its way. */
const broken = (leases, ledger) =>
  underLease(leases, async ({ until }) => {
    const total = await ledger.read();
    return Date.now() < until && ledger.write(total + 1);
  });

const fixed = (leases, ledger) =>
  underLease(leases, async ({ until, token }) => {
    const total = await ledger.read(token);
    return Date.now() < until && ledger.write(total + 1, token);
  });

async function scenario(addOne, remote) {
  const leases = remote(new Leases());
  const ledger = new Ledger();
  const work = () => addOne(leases, remote(ledger));
  const added = (await Promise.all([work(), work()])).filter(Boolean);
  assert.equal(ledger.total, added.length, 'An addition was overwritten.');
}

export default {
  name: 'an expired lease',
  symptom: /overwritten/,
  options: { globals: true },
  broken,
  fixed,
  scenario,
};
