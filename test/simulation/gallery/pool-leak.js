import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';

/** Closes what is idle, and what is in use when it comes back. A connection that is still opening is neither. */
class Pool {
  idle = [];
  busy = new Set();
  isClosed = false;

  constructor(driver) {
    this.driver = driver;
  }

  async query(sql) {
    if (this.isClosed) return 'refused';
    const connection = this.idle.pop() ?? (await this.driver.connect());
    const loan = { connection, isDoomed: false };
    this.busy.add(loan);
    try {
      return await this.driver.query(connection, sql);
    } finally {
      this.busy.delete(loan);
      if (this.mustEnd(loan)) await this.driver.end(connection);
      else this.idle.push(connection);
    }
  }

  mustEnd(loan) {
    return loan.isDoomed;
  }

  async close() {
    this.isClosed = true;
    for (const loan of this.busy) loan.isDoomed = true;
    await Promise.all(this.idle.splice(0).map((connection) => this.driver.end(connection)));
  }
}

class FixedPool extends Pool {
  mustEnd() {
    return this.isClosed;
  }
}

async function scenario(Pool, remote) {
  const open = new Set();
  let count = 0;
  const driver = {
    async connect() {
      open.add(++count);
      return count;
    },
    query: async () => 'rows',
    end: async (connection) => void open.delete(connection),
  };
  const pool = new Pool(remote(driver, { name: 'driver' }));
  await pool.query('select 1');
  await Promise.all([pool.query('select 2'), pool.query('select 3'), sleep(1_000).then(() => pool.close())]);
  assert.equal(open.size, 0, 'A connection is still open.');
}

export default {
  name: 'a pool that leaks on close',
  symptom: /still open/,
  options: { globals: true },
  broken: Pool,
  fixed: FixedPool,
  scenario,
};
