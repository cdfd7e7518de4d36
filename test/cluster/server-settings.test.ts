// PostgreSQL as others have set it up: its defaults, its roles, a backup in progress, and a pooler before it.

import { all } from 'callboard';
import { connectCluster, serveJobs } from 'callboard/cluster';
import pg from 'pg';
import { describe, expect, onTestFinished, test } from 'vitest';
import { failure, next, open } from '../support/dispatcher.ts';
import { pgBouncerTo } from '../support/pgbouncer.ts';
import { query, usePostgres } from '../support/postgres.ts';
import { count, echo, nap, where } from './fixtures/jobs.js';
import { client } from './rig.ts';

const postgres = usePostgres({ settings: { fsync: 'off' } });
const range = (length) => Array.from({ length }, (_, n) => n);
const nameOf = (url) => new URL(url).pathname.slice(1);
const serve = (url, jobs = [echo]) => serveJobs(open({ threads: 1 }), { url, jobs, concurrency: 8 });

async function databaseWith(setting) {
  const url = await postgres.database();
  await query(url, `ALTER DATABASE ${nameOf(url)} SET ${setting}`);
  return url;
}

/** Clients and nodes start together, and contend for jobs. */
async function crowd(url) {
  const [one, other] = await Promise.all([client(url), client(url), serve(url), serve(url)]);
  const inputs = range(200).map((n) => `\\'${n}`);
  expect(await Promise.all(inputs.map((text, n) => (n % 2 ? one : other).dispatch(echo, text)))).toEqual(inputs);
}

async function session(url) {
  const connection = new pg.Client(url);
  await connection.connect();
  onTestFinished(() => connection.end());
  return connection;
}

describe("the database's defaults", () => {
  test.for([
    "default_transaction_isolation = 'serializable'",
    "default_transaction_isolation = 'repeatable read'",
    'lock_timeout = 1',
    'statement_timeout = 20',
    'standard_conforming_strings = off',
    "search_path = ''",
  ])('every job completes with %s', async (setting) => crowd(await databaseWith(setting)));

  test('an idle cluster outlasts idle_session_timeout', async () => {
    const url = await databaseWith('idle_session_timeout = 500');
    const [cluster] = await Promise.all([client(url), serve(url)]);
    const younger = await session(url);
    await new Promise((resolve) => younger.on('error', resolve));
    expect(await cluster.dispatch(echo, 1)).toBe(1);
  });

  test('one that can only be read is refused at the call', async () => {
    const url = await postgres.database();
    await (await client(url)).close();
    await query(url, `ALTER DATABASE ${nameOf(url)} SET default_transaction_read_only = on`);
    expect(await failure(client(url))).toMatchObject({
      code: 'ERR_CLUSTER',
      message: expect.stringContaining('read-only'),
    });
  });
});

describe('a schema that is current', () => {
  test('is used during a backup', async () => {
    const url = await postgres.database();
    await (await client(url)).close();
    // These are the locks that pg_dump holds until it ends.
    const dump = await session(url);
    const { rows } = await dump.query("SELECT tablename FROM pg_tables WHERE schemaname = 'callboard_jobs'");
    await dump.query(`BEGIN; LOCK ${rows.map(({ tablename }) => `callboard_jobs.${tablename}`)} IN ACCESS SHARE MODE`);
    await crowd(url);
  });

  async function asRole(url, ...grants) {
    const role = `app_${nameOf(url)}`;
    await query(
      url,
      `CREATE ROLE ${role} LOGIN PASSWORD 'of-the-app'; REVOKE TEMP ON DATABASE ${nameOf(url)} FROM PUBLIC`,
    );
    for (const grant of grants) await query(url, `${grant} ${role}`);
    return Object.assign(new URL(url), { username: role, password: 'of-the-app' }).href;
  }
  const SCHEMA = 'GRANT USAGE ON SCHEMA callboard_jobs TO';
  const TABLES = 'GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA callboard_jobs TO';
  const SEQUENCES = 'GRANT USAGE ON ALL SEQUENCES IN SCHEMA callboard_jobs TO';

  test('is used by a role that can create nothing', async () => {
    const url = await postgres.database();
    await (await client(url)).close();
    await crowd(await asRole(url, SCHEMA, TABLES, SEQUENCES));
  });

  test.for([
    ['sequences', [SCHEMA, TABLES]],
    ['writing', [SCHEMA, SEQUENCES, TABLES.replace(', INSERT, UPDATE, DELETE', '')]],
  ])('refuses a role with no rights for %s at the call, and says what to grant', async ([, grants]) => {
    const url = await postgres.database();
    await (await client(url)).close();
    const error = await failure(connectCluster(open(), { url: await asRole(url, ...grants) }));
    expect(error).toMatchObject({ code: 'ERR_CLUSTER', message: expect.stringContaining('USAGE on its sequences') });
  });

  test('is made by a role that owns an empty one, and can make no other', async () => {
    await crowd(await asRole(await postgres.database(), 'CREATE SCHEMA callboard_jobs AUTHORIZATION'));
  });
});

describe('behind PgBouncer in transaction mode', () => {
  test('every job completes, whatever the isolation', async () => {
    const url = await databaseWith("default_transaction_isolation = 'serializable'");
    await crowd(await pgBouncerTo(url, { default_pool_size: 4 }));
  });

  test('progress and cancels arrive, and nothing is left on the connection that others get', async () => {
    const url = await pgBouncerTo(await postgres.database(), { default_pool_size: 1 });
    const state = () =>
      query(
        url,
        `SELECT ARRAY(SELECT pg_listening_channels()) AS channels, current_setting('search_path') AS path,
          current_setting('statement_timeout') AS timeout`,
      );
    const before = await state();
    const [cluster] = await Promise.all([client(url), serve(url, [count, nap])]);
    const seen = [];
    const counting = cluster.dispatch(count, 50);
    counting.on('progress', (n) => seen.push(n));
    await counting;
    expect(seen).toEqual(range(50));
    const endless = cluster.dispatch(nap, Infinity, { grace: Infinity });
    await next(endless, 'progress');
    endless.cancel();
    await endless.wait();
    expect(await state()).toEqual(before);
  });

  test('a round trip waits for none of the polls that only back up lost news', async () => {
    const url = await pgBouncerTo(await postgres.database());
    const [cluster] = await Promise.all([client(url), serve(url, [echo, where])]);
    await all([cluster.dispatch(echo), cluster.dispatch(where)]);
    const times = [];
    for (const n of range(11)) {
      const began = performance.now();
      await cluster.dispatch(n % 2 ? echo : where);
      times.push(performance.now() - began);
    }
    expect(times.sort((a, b) => a - b)[5]).toBeLessThan(500);
  });
});
