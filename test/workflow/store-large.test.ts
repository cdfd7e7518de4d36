// More than one answer of a store can hold.

import { join } from 'node:path';
import { defineWorkflow, openEngine } from 'callboard/workflow';
import { describe, expect, onTestFinished, test } from 'vitest';
import { openPostgres } from '../../actors/durable/store/postgres/postgres.js';
import { openSqlite } from '../../actors/durable/store/sqlite/sqlite.js';
import { open } from '../support/dispatcher.js';
import { query, usePostgres } from '../support/postgres.js';
import { folder } from '../support/process.js';
import { stillClock } from '../support/stores.ts';
import { newRun } from './store-contract.js';

const MiB = 2 ** 20;
const postgres = usePostgres({ settings: { fsync: 'off' } });
const STORES = [
  ['a file', () => join(folder(), 'runs.db'), openSqlite],
  ['PostgreSQL', () => postgres.database(), (url, ...rest) => openPostgres(new URL(url), ...rest)],
];

const step = defineWorkflow('step', (text, wf) => wf.step('keep', () => text));
const first = defineWorkflow('first', async (_, wf) => (await wf.receive('go')).length);

describe.for(STORES)('on %s', ([, place, connect]) => {
  test('a batch ends once it has read enough, and makes none of its later calls', async () => {
    const backend = await connect(await place(), true, stillClock, () => {});
    onTestFinished(() => backend.close());
    const post = { to: 'a', kind: 'message', type: 't', payload: 'x'.repeat(6 * MiB) };
    await backend.apply([
      ['create', newRun('a')],
      ['send', post],
    ]);
    const reads = Array(10).fill(['mail', { id: 'a', after: 0 }]);
    expect((await backend.apply([...reads, ['create', newRun('b')]])).length).toBe(3);
    expect(await backend.apply([['get', ['b']]])).toEqual([[]]);
  });

  test('the calls that such a batch has left are made by the next, once each and in order', async () => {
    const engine = await openEngine(open(), { store: await place(), workflows: [step, first] });
    const large = await engine.start(step, 'x'.repeat(6 * MiB));
    await large.result();
    const ids = ['a', 'b', 'c', 'd', 'e'];
    const calls = ids.flatMap((id) => [
      large.history().then(([{ value }]) => value.length),
      engine.start({ name: 'other', version: 1 }, id, { id }).then((run) => run.id),
      engine.list({ workflow: 'other' }).then((runs) => runs.length),
    ]);
    expect(await Promise.all(calls)).toEqual(ids.flatMap((id, n) => [6 * MiB, id, n + 1]));
    await engine.close();
  });
});

test('on PostgreSQL, an inbox or a history of over 256 MiB harms no other run', async () => {
  const store = await postgres.database();
  const client = await openEngine(open(), { store, workflows: [step, first], concurrency: 0 });
  const [flooded, long] = [
    await client.start(first, 0, { id: 'flooded' }),
    await client.start(first, 0, { id: 'long' }),
  ];
  await client.send('flooded', 'go', 'x'.repeat(7 * MiB));
  // The server copies the value as it has compressed it, which is far quicker than sending it.
  await query(
    store,
    `SET search_path = callboard;
     INSERT INTO entries SELECT runs.number, n, 'receive', n, 'other', 'completed', NULL, at, at, payload
       FROM runs, messages, generate_series(0, 37) n WHERE id = 'long';
     INSERT INTO messages SELECT run, n, at, kind, type, payload FROM messages, generate_series(2, 38) n;
     UPDATE runs SET mail = 38 WHERE id = 'flooded'`,
  );
  const engine = await openEngine(open(), { store, workflows: [step, first] });
  expect(await (await engine.start(step, 'small')).result()).toBe('small');
  expect(await flooded.result()).toBe(7 * MiB);
  await expect(long.result()).rejects.toThrow(/continueAsNew|kill\(\)/);
  await Promise.all([engine.close(), client.close()]);
});
