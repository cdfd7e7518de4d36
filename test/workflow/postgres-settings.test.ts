// What an operator may have set on the database, or put before it.

import { execFileSync } from 'node:child_process';
import { openEngine } from 'callboard/workflow';
import { expect, onTestFinished, test } from 'vitest';
import { openPostgres } from '../../actors/durable/store/postgres/postgres.js';
import { failure, open } from '../support/dispatcher.js';
import { pgBouncerTo } from '../support/pgbouncer.js';
import { query, usePostgres } from '../support/postgres.js';
import { hold } from '../support/postgres-locks.js';
import { stillClock } from '../support/stores.ts';
import { workflows } from './fixtures/workflows.js';
import { AWKWARD, newRun } from './store-contract.js';

const postgres = usePostgres({ settings: { fsync: 'off' } });
const TEXTS = [...AWKWARD, '$q$', '$q', 'q$', '$$', '$qq$ $q$', "\\'", '\\'];
const set = (url, setting) => query(url, `ALTER DATABASE ${new URL(url).pathname.slice(1)} SET ${setting}`);

async function twoEngines(store) {
  const engines = await Promise.all([1, 2].map(() => openEngine(open(), { store, workflows, concurrency: 5 })));
  // At another level, calls would fail only when they collide too often in a row.
  await query(
    store,
    "ALTER TABLE callboard.runs ADD CHECK (current_setting('transaction_isolation') = 'read committed')",
  );
  return engines;
}

/** Both engines start and send to every run at once, so their transactions collide. */
async function expectBusyPair(engines) {
  const pairs = await Promise.all(
    TEXTS.map((id) => Promise.all(engines.map((engine) => engine.start('echo', id, { id })))),
  );
  const noise = (id) => engines.map((engine) => engine.send(id, 'noise'));
  await Promise.all(TEXTS.flatMap(noise));
  await Promise.all(TEXTS.map((id, n) => engines[n % 2].send(id, 'go', id)));
  const results = await Promise.all(pairs.map(([run]) => run.result()));
  expect(results).toEqual(TEXTS.map((text) => [text, text]));
  await Promise.all(engines.map((engine) => engine.close()));
}

async function connect(url) {
  const backend = await openPostgres(new URL(url), true, stillClock, () => {});
  onTestFinished(() => backend.close());
  return backend;
}

test.for([
  [['default_transaction_isolation = serializable']],
  [["default_transaction_isolation = 'repeatable read'", 'standard_conforming_strings = off']],
  [['standard_conforming_strings = off', 'extra_float_digits = -15', 'client_encoding = LATIN1', 'array_nulls = off']],
  [["search_path = ''", 'idle_in_transaction_session_timeout = 1']],
])('all calls succeed with %j', async ([settings]) => {
  const url = await postgres.database();
  for (const setting of settings) await set(url, setting);
  await expectBusyPair(await twoEngines(url));
});

test("another application's tables and functions on the search_path are left alone", async () => {
  const url = await postgres.database();
  await query(
    url,
    `CREATE TABLE public.runs (id text);
     CREATE FUNCTION public.now_ms() RETURNS float8 LANGUAGE sql AS 'SELECT NULL::float8';
     CREATE FUNCTION public.prune() RETURNS int LANGUAGE sql AS 'SELECT 7'`,
  );
  await set(url, 'search_path = public, callboard, pg_catalog');
  await expectBusyPair(await twoEngines(url));
  expect(await query(url, 'SELECT public.prune(), count(*) FROM public.runs')).toEqual([{ prune: 7, count: '0' }]);
});

test('all calls succeed when the default isolation changes under running nodes', async () => {
  const url = await postgres.database();
  const engines = await twoEngines(url);
  onTestFinished(async () => {
    await query(url, 'ALTER SYSTEM RESET default_transaction_isolation');
    await query(url, 'SELECT pg_reload_conf()');
  });
  await query(url, 'ALTER SYSTEM SET default_transaction_isolation = serializable');
  await query(url, 'SELECT pg_reload_conf()');
  await expect
    .poll(() => query(url, 'SHOW transaction_isolation'))
    .toEqual([{ transaction_isolation: 'serializable' }]);
  await expectBusyPair(engines);
});

test.for(['statement_timeout', 'lock_timeout'])('a call that meets the %s fails whole, and says so', async (name) => {
  const url = await postgres.database();
  await (await connect(url)).apply([['create', newRun('locked')]]);
  await set(url, `${name} = ${name === 'lock_timeout' ? 1 : 1_000}`);
  const backend = await connect(url);
  const calls = ['free', 'locked'].map((id) => ['create', newRun(id)]);
  const unlock = await hold(url, 'SELECT FROM callboard.runs FOR UPDATE');
  expect(await failure(backend.apply(calls))).toMatchObject({
    code: 'ERR_STORE',
    message: expect.stringContaining(name.replace('_', ' ')),
  });
  await unlock();
  expect(await backend.apply(calls)).toEqual([null, 'w']);
});

test('a call succeeds that crosses the end of an idle session on its way', async () => {
  const url = await postgres.database();
  await connect(url);
  const backend = await connect(`${url}?application_name=idle&options=-c%20idle_session_timeout%3D1000`);
  // With the event loop blocked, the server's farewell is not read before the call has been sent.
  const sessions = "SELECT count(*) FROM pg_stat_activity WHERE application_name = 'idle'";
  while (execFileSync(postgres.server().program('psql'), ['-XAtc', sessions, url], { encoding: 'utf8' }) !== '0\n');
  expect(await backend.apply([['create', newRun('a')]])).toEqual([null]);
});

test.for(['read committed', 'serializable'])(
  'behind PgBouncer (%s), nothing is left on a connection',
  async (level) => {
    const url = await postgres.database();
    await set(url, `default_transaction_isolation = '${level}'`);
    const pooled = await pgBouncerTo(url, { default_pool_size: 1 });
    const state = `SELECT ARRAY(SELECT pg_listening_channels()) AS channels, current_setting('transaction_isolation') AS level,
    ARRAY(SELECT name FROM pg_settings WHERE source = 'session' AND name !~ '^(application|transaction)_') AS settings`;
    const before = await query(pooled, state);
    await expectBusyPair(await twoEngines(pooled));
    expect(await query(pooled, state)).toEqual(before);
    expect(before).toMatchObject([{ channels: [], level }]);
  },
);
