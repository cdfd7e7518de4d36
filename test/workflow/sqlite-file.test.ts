import { copyFileSync, readdirSync, readFileSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import Database from 'better-sqlite3';
import { defineWorkflow, openEngine } from 'callboard/workflow';
import { expect, onTestFinished, test } from 'vitest';
import { Rules } from '../../actors/durable/store/rules.js';
import { prepareFile } from '../../actors/durable/store/sqlite/schema.js';
import { openSqlite } from '../../actors/durable/store/sqlite/sqlite.js';
import { SqliteTables } from '../../actors/durable/store/sqlite/sqlite-tables.js';
import { open } from '../support/dispatcher.js';
import { folder } from '../support/process.js';
import { stillClock } from '../support/stores.ts';
import { FIXTURES, linesOf, startNode } from '../support/workflow-node.js';
import { entry, newRun, park, syncRequest } from './store-contract.js';

const PAGE = 4096;
const FORMAT_1 = readFileSync(join(FIXTURES, 'format-1.sql'), 'utf8');
const place = () => join(folder(), 'runs.db');
const refusal = (text) => ({ code: 'ERR_STORE', message: expect.stringContaining(text) });
const make = (path, sql) => new Database(path).exec(sql).close();

/** As a process that was killed leaves it: with its last writes only in the log. */
function makeWithLog(path, sql) {
  const source = place();
  const database = new Database(source).exec(`PRAGMA journal_mode = WAL; BEGIN; ${sql}; COMMIT`);
  for (const suffix of ['', '-wal']) copyFileSync(source + suffix, path + suffix);
  database.close();
}

const damaged = (harm) => (path) => {
  make(path, `PRAGMA journal_mode = WAL; BEGIN; ${FORMAT_1} COMMIT`);
  harm(path);
};
const overwrite = (from, to?) => (path) => writeFileSync(path, readFileSync(path).fill(0x55, from, to));
const NEWER = `${FORMAT_1} PRAGMA user_version = 1000`;

test.for([
  ['text', 'is not a Callboard store', (path) => writeFileSync(path, 'notes\n')],
  ['a single byte', 'is not a Callboard store', (path) => writeFileSync(path, '1')],
  ["another application's tables", 'another application', (path) => make(path, 'CREATE TABLE runs (id)')],
  ["another application's mark", 'another application', (path) => make(path, 'PRAGMA application_id = 7')],
  ["another application's log", 'another application', (path) => makeWithLog(path, 'CREATE TABLE runs (id)')],
  ['a newer format', 'newer Callboard', (path) => make(path, NEWER)],
  ['a newer format in its log', 'newer Callboard', (path) => makeWithLog(path, NEWER)],
  ['a damaged header', 'damaged', damaged(overwrite(0, 100))],
  ['damaged pages', 'damaged', damaged(overwrite(PAGE))],
  ['its end cut off', 'damaged', damaged((path) => truncateSync(path, 3 * PAGE))],
])('a file with %s is refused, and not a byte of it changes', async ([, reason, prepare]) => {
  const directory = folder();
  const store = join(directory, 'runs.db');
  prepare(store);
  const names = readdirSync(directory);
  const bytes = () => names.map((name) => readFileSync(join(directory, name)).toString('base64'));
  const before = bytes();
  await expect(openEngine(open(), { store })).rejects.toMatchObject(refusal(reason));
  expect(bytes()).toEqual(before);
});

test('a path that cannot be a file is refused, with the reason', async () => {
  const directory = folder({ file: '' });
  const at = (...parts) => openEngine(open(), { store: join(directory, ...parts) });
  await expect(at('missing', 'runs.db')).rejects.toMatchObject(refusal('its folder does not exist'));
  await expect(at('file', 'runs.db')).rejects.toMatchObject(refusal('its folder does not exist'));
  await expect(at()).rejects.toMatchObject(refusal('is a folder'));
  expect(readdirSync(directory)).toEqual(['file']);
});

test('the runs in a file of format 1 finish', async () => {
  const store = place();
  make(store, `BEGIN; ${FORMAT_1} COMMIT`);
  const node = startNode(store);
  await node.ask('release');
  await node.ask('send', 'parent/child', 'go', 'now');
  await node.ask('send', 'waiting', 'go');
  const [pid] = await node.ask('result', 'finished');
  expect(await node.ask('result', 'in a step')).toEqual([pid, node.pid, node.pid]);
  const input = new Map(Object.entries({ at: new Date(0), big: 2n ** 70n, bytes: Buffer.from('é') }));
  expect(await node.ask('result', 'parent')).toEqual([input, 'now']);
  expect([await node.ask('result', 'waiting'), await node.ask('result', 'resting')]).toEqual([42, 8]);
  await node.close();
  expect(linesOf([node]).filter(([word]) => word === 'ran')).toHaveLength(2);
});

test('a value just under the limit is stored, and one over it is refused', async () => {
  const LIMIT = 8 * 2 ** 20;
  const grow = defineWorkflow('grow', async (text: string, wf) =>
    wf.step('grow', () => text + (text[0] === '+' ? text : '')),
  );
  const engine = await openEngine(open(), { store: place(), workflows: [grow] });
  const tooLarge = { code: 'ERR_NOT_STORABLE', message: expect.stringContaining(`over the limit of ${LIMIT}`) };
  await expect(engine.start(grow, 'é'.repeat(LIMIT / 2))).rejects.toMatchObject(tooLarge);
  expect(await engine.list()).toEqual([]);
  await expect((await engine.start(grow, '+'.repeat(LIMIT / 2))).result()).rejects.toMatchObject(tooLarge);
  const text = 'é'.repeat(LIMIT / 2 - 2);
  expect((await (await engine.start(grow, text)).result()) === text).toBe(true);
  await engine.close();
});

test('large runs are claimed a few at a time, and the rest are due at once', async () => {
  const backend = await openSqlite(place(), true, stillClock, () => {});
  onTestFinished(() => void backend.close());
  const input = 'x'.repeat(9 * 2 ** 20);
  backend.apply(['a', 'b', 'c'].map((id) => ['create', newRun(id, { input })]));
  const [first, second] = backend.apply([1, 2].map(() => ['sync', syncRequest('me')]));
  expect([first.claims.length, first.next, second.claims.length, second.next]).toEqual([2, first.now, 1, null]);
});

test('nothing that an engine does by itself reads the runs that sleep', () => {
  const database = new Database(':memory:');
  onTestFinished(() => void database.close());
  prepareFile(database, 'memory');
  const plans = new Set<string>();
  const prepare = (sql) => {
    const nulls = [...sql.matchAll(/\?/g)].map(() => null);
    for (const { detail } of database.prepare(`EXPLAIN QUERY PLAN ${sql}`).all(nulls)) plans.add(detail);
    return database.prepare(sql);
  };
  const tables = new Rules(new SqliteTables({ prepare }), Date.now);
  const releases = [
    park(0).release,
    { kind: 'renew', input: '', seed: '' },
    { kind: 'finish', state: 'faulted', outcome: '' },
  ];
  tables.tick({ name: 's', at: 2 ** 50, run: newRun('a') });
  for (const release of releases) {
    tables.send({ to: 'a', kind: 'message', type: 't', payload: null });
    const [{ id, epoch, length }] = tables.sync(syncRequest('me')).claims;
    tables.renew({ owner: 'me', lease: 1 });
    tables.commit({ id, epoch, serial: 1, entries: [entry(length)], consumed: [1], isProgress: true, release });
  }
  for (const name of ['get', 'settled', 'unblock']) tables[name](['a']);
  tables.mail({ id: 'a', after: 0 });
  tables.history({ id: 'a', from: 0 });
  tables.kill({ id: 'a', outcome: '' });
  tables.list({ after: { id: 'a', createdAt: 0 }, limit: 1 });
  expect(tables.prune({ age: 0, limit: 1 })).toBe(1);
  // Those indexes have only the runs that wait by priority, and those with a problem.
  const slow = [...plans].filter((plan) => /^SCAN (?!json_each)|TEMP B-TREE|AUTOMATIC/.test(plan));
  expect(slow).toEqual(['SCAN runs USING COVERING INDEX runs_ranked', 'SCAN runs USING INDEX runs_blocked']);
});
