// A real node of the first release is still running when one of this build upgrades the store.

import { join } from 'node:path';
import { defineDurableActor, openEngine } from 'callboard/workflow';
import { describe, expect, test } from 'vitest';
import { failure, open } from '../../support/dispatcher.ts';
import { query, usePostgres } from '../../support/postgres.ts';
import { hold, pauseMigration, waiters } from '../../support/postgres-locks.ts';
import { folder, node, ROOT } from '../../support/process.ts';
import { audit, linesOf, startNode } from '../../support/workflow-node.ts';
import { useRelease } from '../build.ts';

const startOld = useRelease();
const postgres = usePostgres({ settings: { fsync: 'off' } });
const STORES = { 'a file': () => join(folder(), 'runs.db'), PostgreSQL: () => postgres.database() };

const ADVICE = 'A newer Callboard has upgraded this store to format 2. Upgrade Callboard in this process.';
const OUTDATED = { code: 'ERR_STORE', message: expect.stringContaining(ADVICE) };
const LEASE = { lease: 2_000 };
const GATED = { count: 3, gated: 1 };

const faultsOf = ({ output }) => output.stdout.match(/^fault .*/gm) ?? [];
const withoutFaults = ({ output }) => ({ output: { stdout: output.stdout.replace(/^fault .*\n/gm, '') } });

/** The old node has reported the upgrade and nothing else. */
async function expectStopped(old) {
  await old.said('fault');
  expect(new Set(faultsOf(old).map((line) => line.includes(ADVICE)))).toEqual(new Set([true]));
}

/** An old node, in the second step of the run 'run'. */
async function oldInStep(store) {
  const old = await startOld(store, LEASE);
  await old.ask('start', 'steps', 'run', GATED);
  await old.said('ran', 2);
  return old;
}

/** The run finishes on the new node, and these gave its steps' results. */
async function expectFinished(old, young, owners) {
  await young.ask('release');
  const result = await young.ask('result', 'run');
  await young.close();
  expect(result).toEqual(owners.map(({ pid }) => pid));
  expect(audit([withoutFaults(old), young]).run).toEqual(result);
}

describe.for(Object.entries(STORES))('on %s', ([, place]) => {
  test('it stops with a clear error, and its step is repeated under the same key', async () => {
    const store = await place();
    const old = await oldInStep(store);
    await old.ask('start', 'chart', 'chart', 21);
    await old.ask('start', 'parent', 'parent', 'in');
    await expect.poll(() => old.ask('list'), { timeout: 100_000 }).toHaveLength(4);
    await old.ask('send', 'parent/child', 'go', 'out');
    const client = startNode(store, { concurrency: 0 });
    await client.ask('send', 'chart', 'go');
    await old.ask('release');
    await expectStopped(old);
    const young = startNode(store);
    await expectFinished(old, young, [old, young, young]);
    const other = startNode(store);
    expect([await other.ask('result', 'chart'), await other.ask('result', 'parent')]).toEqual([42, ['in', 'out']]);
    await old.close();
    expect((await failure(startOld(store))).message).toMatch(/format 2, from a newer Callboard/);
  });

  test('under load, all that it has acknowledged exists and finishes, and no recorded step repeats', async () => {
    const store = await place();
    const old = await startOld(store, LEASE);
    const [started, sent] = [[], []];
    const keepStarting = async (lane) => {
      for (let n = 0; ; n++) {
        await old.ask('start', 'steps', `steps-${lane}-${n}`, { count: 4 });
        started.push(`steps-${lane}-${n}`);
        await old.ask('start', 'echo', `echo-${lane}-${n}`, n);
        await old.ask('send', `echo-${lane}-${n}`, 'go', lane);
        sent.push([`echo-${lane}-${n}`, [n, lane]]);
      }
    };
    const refusals = Promise.all([0, 1].map((lane) => failure(keepStarting(lane))));
    await old.said('heard', 10);
    const young = startNode(store);
    expect(await refusals).toMatchObject([OUTDATED, OUTDATED]);
    const results = await Promise.all(started.map((id) => young.ask('result', id)));
    for (const [id, result] of sent) expect(await young.ask('result', id)).toEqual(result);
    await Promise.all([young.close(), old.close()]);
    const audited = audit([old, young].map(withoutFaults));
    expect(results).toEqual(started.map((id) => audited[id]));
    expect(faultsOf(young)).toEqual([]);
  });

  test('it goes on while the command of this build reads its store', async () => {
    const store = await place();
    const old = await oldInStep(store);
    for (const words of [['list'], ['show', 'run']]) {
      const exit = await node(ROOT, 'dist/command.js', 'runs', ...words, '--store', store);
      expect(exit).toMatchObject({ code: 0, stdout: expect.stringContaining('running'), stderr: '' });
    }
    const reader = startNode(store, { create: false, concurrency: 0 });
    expect(await reader.ask('history', 'run')).toMatchObject([{ name: 'step 0', value: old.pid }]);
    const result = reader.ask('result', 'run');
    await old.ask('release');
    expect(await result).toEqual([old.pid, old.pid, old.pid]);
    await old.ask('start', 'echo', 'later');
    expect(faultsOf(old)).toEqual([]);

    await reader.ask('send', 'later', 'go');
    await expect(old.ask('start', 'echo', 'too late')).rejects.toMatchObject(OUTDATED);
  });

  test('a tick of its schedule is refused, and left for the new node', async () => {
    const store = await place();
    const schedules = [{ name: 'tick', cron: '* * * * * *', workflow: 'echo', missed: 'all' }];
    const old = await startOld(store, { schedules, concurrency: 0 });
    const client = startNode(store, { concurrency: 0 });
    const ticks = async () => (await client.ask('list')).map(({ id }) => Date.parse(id.slice('tick@'.length)));
    const before = await ticks();
    // Its first fault may be that of another call, before any tick is due.
    const due = Math.floor(Date.now() / 1_000) * 1_000 + 1_000;
    await expect.poll(Date.now, { timeout: 100_000 }).toBeGreaterThan(due);
    await expectStopped(old);
    const refused = Date.now();
    expect(await ticks()).toEqual(before);
    startNode(store, { schedules });
    await expect.poll(async () => (await ticks())[0], { timeout: 100_000 }).toBeGreaterThan(refused);
    const all = (await ticks()).sort();
    expect(all).toEqual(all.map((_, n) => all[0] + 1_000 * n));
    expect(all[0]).toBeLessThanOrEqual(due);
  });
});

/** An old client that has started some runs and keeps their handles, and a new node that has taken them up. */
async function oldClient(store) {
  const old = await startOld(store, { concurrency: 0 });
  for (const id of ['sent', 'cancelled']) await old.ask('start', 'echo', id, 'in');
  await old.ask('start', 'steps', 'faulted');
  const young = startNode(store);
  await failure(young.ask('result', 'faulted'));
  return { old, young };
}

test('on a file, an old client can list, send and cancel, and is refused the rest', async () => {
  const { old, young } = await oldClient(STORES['a file']());
  await old.ask('send', 'sent', 'go', 'out');
  expect(await young.ask('result', 'sent')).toEqual(['in', 'out']);
  expect(await old.ask('cancel', 'cancelled')).toBe(true);
  await expect(young.ask('result', 'cancelled')).rejects.toMatchObject({ code: 'ERR_CANCELLED' });
  const runs = await young.ask('list');
  for (const call of ['start echo new', 'retry faulted', 'prune', 'info sent', 'history sent', 'result sent'])
    await expect(old.ask(...call.split(' ')), call).rejects.toMatchObject(OUTDATED);
  expect(await old.ask('list')).toEqual(runs);
  expect(runs.map(({ state }) => state).sort()).toEqual(['cancelled', 'completed', 'faulted']);
});

test('on PostgreSQL, an old client is refused every call', async () => {
  const { old, young } = await oldClient(await postgres.database());
  const calls = ['start echo new', 'send sent go', 'cancel cancelled', 'retry faulted', 'prune', 'list', 'info sent'];
  for (const call of calls) await expect(old.ask(...call.split(' '))).rejects.toMatchObject(OUTDATED);
  expect((await young.ask('list')).map(({ id, state }) => `${id} ${state}`).sort()).toEqual([
    'cancelled running',
    'faulted faulted',
    'sent running',
  ]);
});

test('on PostgreSQL, an old node stops as clearly if actors come, and neither lists nor takes one', async () => {
  const store = await postgres.database();
  const old = await startOld(store, LEASE);
  await old.ask('start', 'echo', 'run', 'in');
  const counter = defineDurableActor('echo', { count: 0 }, (state) => ({ add: () => ++state.count }));
  await (await openEngine(open(), { store })).actor('echo', 'run').tell.add();
  await expectStopped(old);
  for (const call of ['list', 'prune']) await expect(old.ask(call)).rejects.toMatchObject(OUTDATED);
  await old.close();
  const engine = await openEngine(open(), { store, actors: [counter] });
  expect(await engine.actor(counter, 'run').ask.add()).toBe(2);
  expect(await engine.list()).toMatchObject([{ id: 'run' }]);
});

test('on PostgreSQL, the migration waits for a batch in flight, whose step is then not repeated', async () => {
  const store = await postgres.database();
  const old = await oldInStep(store);
  const resume = await hold(store, 'LOCK callboard.entries IN SHARE MODE');
  const young = startNode(store, { create: false, concurrency: 0 });
  await young.ask('open');
  await old.ask('release');
  await waiters(store, 1);
  const upgrading = young.ask('start', 'echo', 'new');
  await waiters(store, 2);
  await resume();
  await upgrading;
  await expectStopped(old);
  const worker = startNode(store);
  await expectFinished(old, worker, [old, old, worker]);
});

test('on PostgreSQL, batches that have waited for the migration are refused clearly, and write nothing', async () => {
  const store = await postgres.database();
  const old = await oldInStep(store);
  const client = await startOld(store, { concurrency: 0 });
  const resume = await pauseMigration(store);
  const young = startNode(store);
  // The migration, and behind it the next look of each old process.
  await waiters(store, 3);
  const refusal = failure(client.ask('start', 'echo', 'refused'));
  await old.ask('release');
  await resume();
  expect(await refusal).toMatchObject(OUTDATED);
  await Promise.all([old, client].map(expectStopped));
  await expectFinished(old, young, [old, young, young]);
  expect(await query(store, 'SELECT id FROM callboard.runs')).toEqual([{ id: 'run' }]);
  expect(linesOf([old]).filter(([word]) => word === 'ran')).toHaveLength(2);
});
