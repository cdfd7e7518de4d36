import { all, spawnPool, supervise } from 'callboard';
import { expect, test } from 'vitest';
import { failure, open } from '../support/dispatcher.js';
import { worker } from './fixtures/actors.js';
import { everywhere, notebook } from './placements.js';

everywhere('a pool passes a busy member by', async ({ scope, thread, occupy }) => {
  const pool = spawnPool(scope, worker, undefined, { size: 2, thread });
  await all([pool.ask.echo(), pool.ask.echo()]);
  const { open } = await occupy(pool);
  for (const n of [1, 2, 3]) expect(await pool.ask.add(n)).toBe(n);
  open();
});

everywhere('equal keys go to one member, in order', async ({ scope, thread }) => {
  const pool = spawnPool(scope, worker, undefined, { size: 2, thread, key: (word) => word[0] });
  const keys = [...'abcdef'];
  for (const n of [1, 2]) for (const key of keys) pool.tell.add(key + n);
  for (const key of keys) {
    const seen = await pool.ask.seen(key);
    expect(seen.filter((word) => word[0] === key)).toEqual([`${key}1`, `${key}2`]);
    expect(seen.length).toBeLessThan(12);
  }
  expect(() => pool.tell.add([{}])).toThrow(/"key"/);
});

everywhere('stopping a pool drains and stops every member', async ({ scope, thread, start }) => {
  const book = notebook(scope);
  const pool = spawnPool(scope, worker, { book: book.ref }, { size: 2, thread });
  expect(await start().ask.relay(pool, 'echo', 'by its ref')).toBe('by its ref');
  const asks = [1, 2, 3].map((n) => pool.ask.echo(n));
  await pool.stop();
  expect([pool.task.state, asks.map(({ result }) => result)]).toEqual(['completed', [1, 2, 3]]);
  expect(await book.until(2)).toEqual(['stopped', 'stopped']);
  expect((await failure(pool.ask.echo())).code).toBe('ERR_ACTOR_STOPPED');
});

everywhere("with no supervisor, a member's fault ends the pool", async ({ scope, thread }) => {
  const pool = spawnPool(scope, worker, undefined, { size: 2, thread });
  pool.tell.fail('one down');
  expect((await failure(pool.task)).message).toBe('one down');
});

everywhere('a pool takes its first fault, and later ones do not fault its scope', async ({ scope, thread, faults }) => {
  const pool = spawnPool(scope, worker, { fail: 'no start' }, { size: 3, thread });
  expect((await failure(pool.task)).message).toBe('no start');
  for (const { message } of faults.splice(0)) expect(message).toBe('no start');
});

everywhere('under a supervisor, a pool outlives the fault of a member', async ({ scope, thread }) => {
  const pool = spawnPool(supervise(scope, { backoff: 0 }), worker, undefined, { size: 2, thread, key: () => 0 });
  await failure(pool.ask.fail('one down'));
  expect([await pool.ask.echo(1), pool.task.state]).toEqual([1, 'running']);
});

everywhere('senders that await ready() never find a pool full', async ({ scope, thread }) => {
  for (const key of [undefined, (n) => n]) {
    const pool = spawnPool(scope, worker, undefined, { size: 2, thread, mailbox: 1, key });
    const asks = [];
    const produce = async () => {
      for (let n = 0; n < 6; n++) {
        await pool.ready();
        asks.push(pool.ask.addSlowly(n));
      }
    };
    await Promise.all([produce(), produce(), produce()]);
    expect(await all(asks)).toHaveLength(18);
  }
});

test('a pool needs a size', () => {
  for (const options of [undefined, {}, { size: 0 }]) {
    expect(() => spawnPool(open(), worker, undefined, options)).toThrow(/size/);
  }
});
