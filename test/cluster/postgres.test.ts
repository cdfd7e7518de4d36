import { all } from 'callboard';
import pg from 'pg';
import { expect, onTestFinished, test } from 'vitest';
import { failure } from '../support/dispatcher.ts';
import { usePostgres } from '../support/postgres.ts';
import { clusterContract } from './contract.ts';
import * as jobs from './fixtures/jobs.js';
import { behind, client, serve } from './rig.ts';

const postgres = usePostgres();
clusterContract(postgres.database);

async function sql(url) {
  const connection = new pg.Client(url);
  await connection.connect();
  onTestFinished(() => connection.end());
  return async (text) => (await connection.query(text)).rows;
}

test('every job completes across a restart of the database', async () => {
  const url = await postgres.database();
  const [cluster] = await Promise.all([client(url), serve(url, ['echo'], { lease: 1_000, concurrency: 4 })]);
  const inputs = Array.from({ length: 500 }, (_, n) => n);
  const tasks = inputs.map((n) => cluster.dispatch(jobs.echo, n));
  await tasks[20];
  await postgres.stop();
  expect(tasks.at(-1).isDone).toBe(false);
  await postgres.start();
  expect(await all(tasks)).toEqual(inputs);
  expect(cluster.dispatcher.faults.splice(0)).toMatchObject([{ code: 'ERR_CLUSTER' }]);
});

test('a node sweeps away the outcomes, notes and events that are a day old, and no others', async () => {
  const url = await postgres.database();
  const [node, query] = await Promise.all([serve(url, ['echo']), sql(url)]);
  const queue = behind(url, 'echo');
  await queue.addBulk(['old', 'new'].map((jobId) => ({ name: '', data: { cancel: 'cancel' }, opts: { jobId } })));
  await expect.poll(() => queue.getCompletedCount(), { timeout: 60_000 }).toBe(2);
  node.kill('SIGKILL');
  await query("UPDATE callboard_jobs.job SET finished_at_ms = 1 WHERE id = 'old'");
  await query('UPDATE callboard_jobs.event SET created_at_ms = 1');
  await serve(url, ['echo']);
  await expect
    .poll(() => query('SELECT FROM callboard_jobs.event WHERE created_at_ms = 1'), { timeout: 60_000 })
    .toEqual([]);
  expect(await query('SELECT id FROM callboard_jobs.job')).toEqual([{ id: 'new' }]);
});

test('a node with many jobs has at most 11 connections, and its tables are in the schema that the URL names', async () => {
  const url = await postgres.database();
  const many = Object.keys(jobs).filter((name) => !['numbers', 'QuotaError'].includes(name));
  const node = await serve(`${url}?schema=shop&options=-c%20work_mem%3D8MB`, many);
  const cluster = await client(`${url}?schema=shop`);
  expect(await cluster.dispatch(jobs.echo, 1)).toBe(1);
  await cluster.close();
  const query = await sql(url);
  const ours = "application_name = 'callboard' AND datname = current_database()";
  await expect.poll(async () => (await query(`SELECT FROM pg_stat_activity WHERE ${ours}`)).length).toBeLessThan(12);
  expect(await query("SELECT schemaname FROM pg_tables WHERE tablename = 'job'")).toEqual([
    { schemaname: 'shop_jobs' },
  ]);
  node.stdin.write('server\n');
  expect(await node.ended).toMatchObject({ code: 0, stderr: '' });
});

test('a job or an outcome that the server refuses faults alone, and blames no node', async () => {
  const url = await postgres.database();
  const [cluster, query] = await Promise.all([client(url), sql(url), serve(url, ['echo', 'odd'])]);
  // These stand for the limits of jsonb, which take hundreds of megabytes to reach.
  await query("ALTER TABLE callboard_jobs.job ADD CHECK (1 / (data::text NOT LIKE '%too much%')::int = 1)");
  await query("ALTER TABLE callboard_jobs.job ADD CHECK (1 / (return_value::text NOT LIKE '%odd%')::int = 1)");
  const [before, bad, after] = [1, 'too much', 2].map((input) => cluster.dispatch(jobs.echo, input));
  expect(await failure(bad)).toMatchObject({ code: 'ERR_CLUSTER', message: expect.stringContaining('"echo"') });
  expect(await all([before, after])).toEqual([1, 2]);
  expect((await failure(cluster.dispatch(jobs.odd))).message).toContain('did not take its outcome');
});
