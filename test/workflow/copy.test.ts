import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import Database from 'better-sqlite3';
import { copyRuns, defineDurableActor, defineWorkflow, openEngine } from 'callboard/workflow';
import pg from 'pg';
import { expect, test } from 'vitest';
import { failure, gate, open } from '../support/dispatcher.js';
import { query, usePostgres } from '../support/postgres.js';
import { folder } from '../support/process.js';
import { workflows } from './fixtures/workflows.js';
import { AWKWARD } from './store-contract.js';

const postgres = usePostgres();
const places = async () => ({ from: join(folder(), 'runs.db'), to: await postgres.database() });
const ECHO = { name: 'echo', version: 1 };

/** Opens an engine for as long as `use` takes. */
async function using(options, use) {
  const dispatcher = open();
  dispatcher.on('deadLetter', () => {});
  const engine = await openEngine(dispatcher, options);
  return use(engine).finally(() => engine.close());
}

const contentsOf = (store) =>
  using({ store }, async (engine) => {
    const runs = await Promise.all((await engine.list({ limit: 10_000 })).map(({ id }) => engine.get(id)));
    return Promise.all(runs.map(async (run) => [await run.info(), await run.history()]));
  });

test('functions, statecharts, children and mail that were under way in a file finish on PostgreSQL', async () => {
  const { from, to } = await places();
  await using({ store: from, workflows }, async (engine) => {
    await (await engine.start('steps', { count: 0 }, { id: 'ended' })).result();
    for (const id of AWKWARD) await engine.start('echo', id, { id });
    await engine.start('parent', 'in', { id: 'parent' });
    const chart = await engine.start('chart', 21, { id: 'chart' });
    while ((await chart.info()).chart?.value !== 'waiting' || !(await engine.get('parent/child')));
  });
  await using({ store: from }, (engine) => Promise.all(AWKWARD.map((id) => engine.send(id, 'go', `for ${id}`))));
  const bytes = readFileSync(from);
  expect(await copyRuns(open(), { from, to })).toEqual({ copied: AWKWARD.length + 4, present: 0 });
  expect(readFileSync(from).equals(bytes)).toBe(true);
  expect(await contentsOf(to)).toEqual(await contentsOf(from));
  const results = await using({ store: to, workflows }, async (engine) => {
    await Promise.all([engine.send('parent/child', 'go', 'out'), engine.send('chart', 'go')]);
    return Promise.all(['ended', 'parent', 'chart', ...AWKWARD].map(async (id) => (await engine.get(id)).result()));
  });
  expect(results).toEqual([[], ['in', 'out'], 42, ...AWKWARD.map((id) => [id, `for ${id}`])]);
});

test('a run keeps its trace', async () => {
  const { from, to } = await places();
  await using({ store: from }, (engine) => engine.start(ECHO, 1));
  new Database(from).exec("UPDATE runs SET trace = 'its trace'").close();
  await copyRuns(open(), { from, to });
  const client = new pg.Client(to);
  await client.connect();
  const schema = client.escapeIdentifier(new URL(to).searchParams.get('schema') ?? 'callboard');
  const { rows } = await client.query(`SELECT trace FROM ${schema}.runs`).finally(() => client.end());
  expect(rows).toEqual([{ trace: 'its trace' }]);
});

test('a schedule goes on from its last tick in the file', async () => {
  const { from, to } = await places();
  const schedules = [{ name: 'yearly', cron: '0 0 1 1 *', workflow: defineWorkflow('tick', () => {}), missed: 'all' }];
  await using({ store: from, schedules }, async () => {});
  const year = new Date().getUTCFullYear();
  new Database(from).exec(`UPDATE schedules SET last = ${Date.UTC(year - 1, 5)}`).close();
  await copyRuns(open(), { from, to });
  await using({ store: to, schedules }, async (engine) => {
    while ((await engine.list({ state: 'completed' })).length === 0);
    expect(await engine.list()).toMatchObject([{ id: `yearly@${year}-01-01T00:00:00.000Z` }]);
  });
});

test('a copy of several pages can be repeated, and leaves alone what has moved on', async () => {
  const { from, to } = await places();
  const ids = Array.from({ length: 1_001 }, (_, n) => `run-${n}`);
  await using({ store: from }, (engine) => Promise.all(ids.map((id) => engine.start(ECHO, id, { id }))));
  expect(await copyRuns(open(), { from, to })).toEqual({ copied: 1_001, present: 0 });
  await using({ store: to }, (engine) => engine.send('run-0', 'go', 'kept'));
  await using({ store: from }, (engine) => engine.start(ECHO));
  expect(await copyRuns(open(), { from, to })).toEqual({ copied: 1, present: 1_001 });
  const result = await using({ store: to, workflows, concurrency: 1 }, async (engine) =>
    (await engine.get('run-0')).result(),
  );
  expect(result).toEqual(['run-0', 'kept']);
});

test('a run whose id is taken is named and not copied, and the rest are', async () => {
  const { from, to } = await places();
  await using({ store: to }, (engine) => engine.start(ECHO, 'theirs', { id: 'taken' }));
  await using({ store: from }, (engine) =>
    Promise.all(['taken', 'free'].map((id) => engine.start(ECHO, 'ours', { id }))),
  );
  const error = await failure(copyRuns(open(), { from, to }));
  expect(error).toMatchObject({ code: 'ERR_RUN_CONFLICT', message: expect.stringContaining('"taken"') });
  expect((await contentsOf(to)).map(([{ id, input }]) => `${id} ${input}`)).toEqual(['free ours', 'taken theirs']);
});

test('a file that is missing, or in which an engine holds a run, is refused', async () => {
  const { from, to } = await places();
  expect((await failure(copyRuns(open(), { from, to }))).message).toContain('There is no store');
  const [entered, left] = [gate(), gate()];
  const busy = defineWorkflow('busy', (_, wf) => wf.step('wait', () => entered.open() ?? left));
  await using({ store: from, workflows: [busy] }, async (engine) => {
    await Promise.all([engine.start(busy), entered]);
    const error = await failure(copyRuns(open(), { from, to })).finally(left.open);
    expect(error).toMatchObject({ code: 'ERR_STORE', message: expect.stringContaining('An engine is running') });
  });
  expect(await contentsOf(to)).toEqual([]);
});

test('places, lines, delays, tags, progress and receipts are copied', async () => {
  const { from, to } = await places();
  const body = async (_, wf) => {
    wf.progress('begun');
    await wf.answer('double', (n) => 2 * n);
    return wf.receive('go');
  };
  const workflows = [defineWorkflow('limited', body, { limit: { concurrency: 1, key: (key) => key } })];
  const ask = (engine, id, n) => engine.ask(id, 'double', n, { idempotencyKey: 'once' });
  const backlogs = await using({ store: from, workflows }, async (engine) => {
    await engine.start('limited', 'k', { id: 'holder', tags: { customer: 'c7' } });
    await ask(engine, 'holder', 21);
    await engine.start('limited', 'k', { id: 'last' });
    await engine.start('limited', 'k', { id: 'urgent', priority: 1 });
    await engine.start('limited', 'k', { id: 'delayed', priority: 2, delay: 3_600_000 });
    return engine.backlogs();
  });
  expect(backlogs).toMatchObject([{ concurrency: 1, keys: [{ key: 'k', running: 1, waiting: 2 }] }]);
  await copyRuns(open(), { from, to });
  expect(await contentsOf(to)).toEqual(await contentsOf(from));
  await using({ store: to, workflows }, async (engine) => {
    expect(await engine.backlogs()).toEqual(backlogs);
    expect(await engine.list({ tags: { customer: 'c7' } })).toMatchObject([{ id: 'holder' }]);
    expect(await ask(engine, 'holder', 21)).toBe(42);
    await engine.send('holder', 'go');
    const values = [];
    for await (const value of (await engine.get('holder')).progress()) values.push(value);
    expect(values).toEqual(['begun']);
    expect(await ask(engine, 'urgent', 1)).toBe(2);
    expect((await engine.list({ state: 'pending' })).map(({ id }) => id).sort()).toEqual(['delayed', 'last']);
  });
});

const HOUR = 3_600_000;
const list = defineDurableActor('list', { items: [] }, (state, ctx) => ({
  add: (item) => state.items.push(item),
  addIn: (ms, item) => ctx.setTimer(item, ms).add(item),
  handOver(key) {
    ctx.actor(list, key).tell.add(ctx.key);
    ctx.delete();
  },
  fail() {
    throw new Error('Refused.');
  },
}));
const hosting = (store, use) => using({ store, actors: [list] }, use);
const itemsOf = async (engine, key) => (await engine.actor(list, key).read()).items;
/** Moves the delayed mail to the past. */
const hurry = (to) => query(to, `UPDATE callboard.delayed SET at = at - ${HOUR}`);

test('actors are copied with their state, mail, timers, delayed mail, dead letters and keys, and only once', async () => {
  const { from, to } = await places();
  const once = { idempotencyKey: 'once' };
  const later = { idempotencyKey: 'later', delay: HOUR };
  await hosting(from, async (engine) => {
    for (const key of AWKWARD) await engine.actor(list, key).ask.add(key);
    const ref = engine.actor(list, 'main');
    await ref.askWith(once).add('state');
    await ref.tell.fail();
    await ref.ask.addIn(HOUR, 'far timer');
    await ref.tellWith(later).add('delayed');
    for (const _ of [1, 2]) await engine.actor(list, 'new').tellWith({ delay: HOUR }).add('twin');
    await engine.actor(list, 'timed').ask.addIn(HOUR, 'timer');
  });
  await using({ store: from }, (engine) => engine.actor('list', 'main').tell.add('mail'));
  const file = new Database(from);
  const { number, at } = file.prepare("SELECT number, available_at AS at FROM runs WHERE id LIKE '%timed'").get();
  file.prepare('UPDATE runs SET available_at = 1 WHERE number = ?').run(number);
  file.prepare(`UPDATE run_payloads SET snapshot = replace(snapshot, '${at}', '1') WHERE run = ?`).run(number);
  file.close();
  const actorsOf = (store) =>
    using({ store }, async (engine) => {
      const keys = await engine.listActors({ actor: 'list' });
      const infos = await Promise.all(keys.map((key) => engine.actor('list', key).info()));
      return [keys, infos, await engine.deadLetters()];
    });

  const count = AWKWARD.length + 2;
  expect(await copyRuns(open(), { from, to })).toEqual({
    copied: 0,
    present: 0,
    actors: { copied: count, present: 0 },
  });
  expect(await actorsOf(to)).toEqual(await actorsOf(from));
  await hurry(to);
  await hosting(to, async (engine) => {
    const ref = engine.actor(list, 'main');
    expect(await ref.askWith(once).add('state')).toBe(1);
    await ref.tellWith(later).add('delayed');
    await ref.ask.add('last');
    expect(await itemsOf(engine, 'main')).toEqual(['state', 'mail', 'delayed', 'last']);
    expect(await engine.actor(list, 'new').ask.add('last')).toBe(3);
    while ((await itemsOf(engine, 'timed')).length === 0);
    const letters = await engine.deadLetters();
    expect(letters).toMatchObject([{ key: 'main', method: 'fail', error: { message: 'Refused.' } }]);
    await engine.dropDeadLetter(letters[0].id);
  });

  const before = await actorsOf(to);
  expect((await copyRuns(open(), { from, to })).actors).toEqual({ copied: 0, present: count });
  expect(await actorsOf(to)).toEqual(before);
  expect(await query(to, 'SELECT FROM callboard.delayed')).toEqual([]);
});

test('a repeated copy does not bring back an actor that has deleted itself, nor its mail', async () => {
  const { from, to } = await places();
  await using({ store: from }, (engine) => engine.actor('list', 'a').tell.handOver('b'));
  await copyRuns(open(), { from, to });
  await hosting(to, async (engine) => {
    while ((await itemsOf(engine, 'b')).length === 0);
  });
  expect((await copyRuns(open(), { from, to })).actors).toEqual({ copied: 0, present: 1 });
  expect(await using({ store: to }, (engine) => engine.listActors({ actor: 'list' }))).toEqual(['b']);
});

test('an actor whose key is in use is named, and nothing of it is copied', async () => {
  const { from, to } = await places();
  await hosting(to, (engine) => engine.actor(list, 'taken').ask.add('theirs'));
  await hosting(from, async (engine) => {
    const ref = engine.actor(list, 'taken');
    await ref.tellWith({ delay: HOUR }).add('ours');
    await ref.tell.fail();
    await Promise.all([ref.ask.add('ours'), engine.actor(list, 'free').ask.add('ours')]);
  });
  // A repeat must not take it for one that was copied.
  for (const _ of [1, 2]) {
    const error = await failure(copyRuns(open(), { from, to }));
    expect(error).toMatchObject({ code: 'ERR_RUN_CONFLICT', message: expect.stringContaining('(actor list "taken")') });
  }
  await hurry(to);
  await hosting(to, async (engine) => {
    expect(await engine.actor(list, 'taken').ask.add('last')).toBe(2);
    expect([await itemsOf(engine, 'free'), await engine.deadLetters()]).toEqual([['ours'], []]);
  });
});
