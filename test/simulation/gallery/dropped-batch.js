import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';

const LINGER_MS = 1_000;

/** Empties its buffer only once the insert has succeeded, and with it what was added meanwhile. */
class Batcher {
  rows = [];
  timer;
  flushed = Promise.resolve();

  constructor(insert) {
    this.insert = insert;
  }

  add(row) {
    this.rows.push(row);
    this.timer ??= setTimeout(() => this.flush(), LINGER_MS);
  }

  flush() {
    clearTimeout(this.timer);
    this.timer = undefined;
    this.flushed = this.flushed.then(() => this.rows.length > 0 && this.write([...this.rows]));
    return this.flushed;
  }

  async write(batch) {
    await this.insert(batch);
    this.rows = [];
  }
}

class FixedBatcher extends Batcher {
  async write(batch) {
    await this.insert(batch);
    this.rows.splice(0, batch.length);
  }
}

async function scenario(Batcher, remote) {
  const stored = [];
  const batcher = new Batcher(remote(async (rows) => void stored.push(...rows), { name: 'insert' }));
  for (const row of [1, 2, 3]) {
    batcher.add(row);
    await sleep(700);
  }
  await batcher.flush();
  assert.deepEqual(stored, [1, 2, 3], 'A row was dropped.');
}

export default {
  name: 'a buffer emptied after its flush',
  symptom: /dropped/,
  options: { globals: true },
  broken: Batcher,
  fixed: FixedBatcher,
  scenario,
};
