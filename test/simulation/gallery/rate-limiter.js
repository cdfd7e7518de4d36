import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';

const LIMIT = 2;
const WINDOW_MS = 60_000;

class Counters {
  #values = new Map();

  async swap(key, value) {
    const old = this.#values.get(key);
    this.#values.set(key, value);
    return old;
  }

  async increment(key) {
    this.#values.set(key, (this.#values.get(key) ?? 0) + 1);
    return this.#values.get(key);
  }
}

/** The first request of a window resets the count, which others of that window may have raised by then. */
async function broken(counters, window) {
  if ((await counters.swap('window', window)) !== window) await counters.swap('count', 0);
  return (await counters.increment('count')) <= LIMIT;
}

async function fixed(counters, window) {
  return (await counters.increment(`count of ${window}`)) <= LIMIT;
}

async function scenario(admit, remote) {
  const counters = remote(new Counters());
  const request = async (delay) => {
    await sleep(delay);
    return admit(counters, Math.floor(Date.now() / WINDOW_MS));
  };
  const admitted = (await Promise.all([10, 20, 30, 40].map(request))).filter(Boolean);
  assert.ok(admitted.length <= LIMIT, 'Too many requests were admitted.');
}

export default {
  name: 'a rate limiter that resets its count late',
  symptom: /Too many requests/,
  options: { globals: true },
  broken,
  fixed,
  scenario,
};
