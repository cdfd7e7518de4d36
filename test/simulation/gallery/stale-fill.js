import assert from 'node:assert/strict';

class Cache {
  #row;

  async get() {
    return this.#row;
  }

  async set(row) {
    this.#row = row;
  }

  async setIfNewer(row) {
    if (row.version > (this.#row?.version ?? 0)) this.#row = row;
  }
}

/** A write empties the cache, and a read that began before it can then fill it with the old row. */
const broken = (db, cache) => ({
  async read() {
    const cached = await cache.get();
    if (cached) return cached;
    const row = await db.select();
    await cache.set(row);
    return row;
  },
  async write(price) {
    await db.update(price);
    await cache.set(undefined);
  },
});

const fixed = (db, cache) => ({
  async read() {
    const cached = await cache.get();
    if (cached) return cached;
    const row = await db.select();
    await cache.setIfNewer(row);
    return row;
  },
  async write(price) {
    await cache.setIfNewer(await db.update(price));
  },
});

async function scenario(createPrices, remote) {
  let row = { price: 10, version: 1 };
  const db = { select: async () => row, update: async (price) => (row = { price, version: row.version + 1 }) };
  const prices = createPrices(remote(db, { name: 'db' }), remote(new Cache()));
  await Promise.all([prices.read(), prices.write(12)]);
  assert.equal((await prices.read()).price, 12, 'The cache keeps the old price.');
}

export default { name: 'a cache filled after its invalidation', symptom: /old price/, broken, fixed, scenario };
