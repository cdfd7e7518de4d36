// A connection keeps the plans that it made while the tables were small. None may then go through a large table.

import { expect, onTestFinished, test } from 'vitest';
import { actorIdOf, workflowOf } from '../../actors/durable/store/actor-store.ts';
import { openPostgres } from '../../actors/durable/store/postgres/postgres.ts';
import { keyOf } from '../../actors/durable/store/store.ts';
import { query, usePostgres } from '../support/postgres.ts';
import { stillClock } from '../support/stores.ts';
import { entry, newRun, park, syncRequest } from './store-contract.ts';

const postgres = usePostgres({ settings: { autovacuum: 'off' } });
const [ROWS, KEEP] = [5_000, 1e7];
const [workflow, busy] = [workflowOf('cart'), actorIdOf('cart', 'busy')];
const sync = ['sync', syncRequest('me', { workflows: [keyOf('w', 1), keyOf(workflow, 1)], actors: { [workflow]: 1 } })];
const commit = (id, serial, more) => ['commit', { id, epoch: 1, serial, entries: [], isProgress: true, ...more }];
const post = (to, more) => ['post', { to, workflow, kind: 'message', type: 't', payload: 'p', ...more }];
const ask = (key) => post(busy, { kind: 'ask', receipt: { key, keep: KEEP } });

/** The lives of two runs and of an actor with no state, and two asks of an actor that stays. */
function round(serial) {
  const [ids, vacant] = [[`a${serial}`, `b${serial}`], actorIdOf('cart', `${serial}`)];
  const replies = [2 * serial - 1, 2 * serial].map((message) => ({ message, threw: false, value: '1', keep: KEEP }));
  const release = { kind: 'finish', state: 'completed', outcome: '' };
  return [
    ...ids.map((id) => ['create', newRun(id)]),
    ...[...ids.map(ask), post(vacant), sync],
    ...ids.map((id) => commit(id, 1, { entries: [entry(0)] })),
    ...ids.map((id) => commit(id, 2, { release })),
    commit(busy, serial, { through: 2 * serial, snapshot: 's', replies }),
    commit(vacant, 1, { through: 1, ...park(null, { seen: 1 }) }),
  ];
}

const GROW = `SET search_path = callboard;
  INSERT INTO runs (number, id, workflow, version, seed, created_at, ended_at) OVERRIDING SYSTEM VALUE
    SELECT -n, n, 'w', 1, 's', 1, 1 FROM generate_series(1, ${ROWS}) n;
  INSERT INTO payloads SELECT number, '', '', 's' FROM runs WHERE number < 0;
  INSERT INTO messages SELECT number, 1, 1, 'message', 't' FROM runs WHERE number < 0;
  INSERT INTO receipts SELECT run, 'old ' || n, '', -n, 0, '1' FROM generate_series(1, ${ROWS}) n,
    (SELECT max(run) AS run FROM receipts) busy`;
const MUCH_READ = `SELECT relname FROM pg_class
  WHERE relnamespace = 'callboard'::regnamespace AND pg_stat_get_xact_tuples_returned(oid) >= ${ROWS}`;

test.for([0, 30, 3_000])('plans that were made with %i receipts, after an ANALYZE, read few rows', async (receipts) => {
  const url = await postgres.database();
  const backend = await openPostgres(new URL(url), true, stillClock, () => {});
  onTestFinished(() => backend.close());
  await backend.apply(round(1));
  await query(url, `INSERT INTO callboard.receipts SELECT -n, 'k', '', 1 FROM generate_series(1, ${receipts}) n`);
  await query(url, 'VACUUM ANALYZE');
  await backend.apply(round(2));
  await query(url, GROW);
  const { client } = backend.connection;
  await client.query('BEGIN');
  expect(await backend.apply(round(3))).not.toContain(false);
  expect((await client.query(MUCH_READ)).rows).toEqual([]);
});
