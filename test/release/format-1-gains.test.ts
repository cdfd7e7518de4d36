import { join } from 'node:path';
import { defineWorkflow, openEngine } from 'callboard/workflow';
import { describe, expect, test } from 'vitest';
import { failure, open } from '../support/dispatcher.ts';
import { usePostgres } from '../support/postgres.ts';
import { folder } from '../support/process.ts';
import { recordOf, restorePostgres, restoreSqlite } from './format-1.ts';

const postgres = usePostgres();
const STORES = {
  sqlite: () => restoreSqlite(join(folder(), 'runs.db')),
  postgres: async () => restorePostgres(await postgres.database()),
};

const body = async (_, wf) => {
  wf.progress('begun');
  return wf.answer('double', (n) => 2 * n);
};
const limited = defineWorkflow('limited', body, { limit: { concurrency: 1, rate: { count: 10, per: 1_000 } } });
const backlogOf = async (engine, name) => (await engine.backlogs()).find(({ workflow }) => workflow === name);

describe.for(['sqlite', 'postgres'] as const)('a %s store of the release', (kind) => {
  test('has no tags, progress or backlogs for a client that only reads', async () => {
    const client = await openEngine(open(), { store: await STORES[kind](), create: false });
    const run = await client.get('completed');
    expect(await run.info()).toMatchObject({ state: 'completed', tags: {}, progress: undefined });
    expect(await run.progress().next()).toMatchObject({ done: true });
    expect(await client.list({ tags: { customer: 'c7' } })).toEqual([]);
    expect(await client.list({ tags: {}, limit: 1_000 })).toHaveLength(Object.keys(recordOf(kind).runs).length);
    expect(await client.backlogs()).toEqual([]);
  });

  test('gains limits, priorities, timeouts, tags, asks and progress, also for a client that was open before', async () => {
    const store = await STORES[kind]();
    const client = await openEngine(open(), { store, create: false });
    expect(await client.backlogs()).toEqual([]);
    const engine = await openEngine(open(), { store, create: false, workflows: [limited] });
    const holder = await engine.start(limited, undefined, { id: 'holder', tags: { customer: 'c7' } });
    await holder.progress().next();
    const last = await engine.start(limited, undefined, { timeout: 1 });
    const urgent = await engine.start(limited, undefined, { priority: 1 });
    expect(await backlogOf(client, 'limited')).toMatchObject({ running: 1, waiting: 2 });
    expect(await client.list({ tags: { customer: 'c7' } })).toMatchObject([{ id: 'holder' }]);
    for (const _ of [1, 2]) expect(await client.ask('holder', 'double', 21, { idempotencyKey: 'once' })).toBe(42);
    expect(await (await client.get('holder')).info()).toMatchObject({ tags: { customer: 'c7' }, progress: 'begun' });
    await urgent.progress().next();
    expect(await last.status()).toBe('pending');
    await urgent.cancel();
    expect(await failure(last.result())).toMatchObject({ code: 'ERR_TIMEOUT' });
  });

  test('puts the runs that had not started under a limit that is new', async () => {
    const store = await STORES[kind]();
    const flow = defineWorkflow('echo', body, { limit: { concurrency: 1 } });
    const engine = await openEngine(open(), { store, create: false, workflows: [flow] });
    await (await engine.get('pending')).progress().next();
    const next = await engine.start(flow);
    expect(await backlogOf(engine, 'echo')).toMatchObject({ running: 1, waiting: 1 });
    await engine.ask('pending', 'double', 1);
    expect(await engine.ask(next.id, 'double', 2)).toBe(4);
  });
});
