import { chmodSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { dirname, join } from 'node:path';
import Database from 'better-sqlite3';
import { openEngine } from 'callboard/workflow';
import { expect, onTestFinished, test } from 'vitest';
import { restoreSqlite } from '../release/format-1.ts';
import { readRuns } from '../release/stored-runs.js';
import { open } from '../support/dispatcher.js';
import { query, usePostgres } from '../support/postgres.js';
import { folder, ROOT, run } from '../support/process.js';
import { IS_ROOT } from '../support/programs.js';
import { startNode } from '../support/workflow-node.js';

const postgres = usePostgres({ settings: { fsync: 'off' } });
const place = () => join(folder(), 'runs.db');
const UNWRITABLE = { code: 'ERR_STORE', message: expect.stringContaining('cannot be opened for writing') };
/** Node, bound by the modes of files as any user is. */
const AS_USER = [...(IS_ROOT ? ['setpriv', '--bounding-set=-dac_override,-dac_read_search'] : []), process.execPath];

const filesBeside = (path) =>
  readdirSync(dirname(path)).map((name) => [name, readFileSync(join(dirname(path), name)).toString('base64')]);

async function storeOfFormat(format) {
  const store = restoreSqlite(place());
  if (format === 2) await (await openEngine(open(), { store })).close();
  return store;
}

async function backupOfFormat(format) {
  const [database, backup] = [new Database(await storeOfFormat(format)), place()];
  database.prepare('VACUUM INTO ?').run(backup);
  database.close();
  return backup;
}

function protect(path) {
  chmodSync(path, 0o444);
  chmodSync(dirname(path), 0o555);
  onTestFinished(() => chmodSync(dirname(path), 0o700));
}

test.for([
  [1, 'writable'],
  [1, 'read-only'],
  [2, 'writable'],
  [2, 'read-only'],
])('a backup of format %i in a %s folder is listed, shown and copied, and not changed', async ([format, mode]) => {
  const [backup, target] = [await backupOfFormat(format), await postgres.database()];
  if (mode === 'read-only') protect(backup);
  const before = filesBeside(backup);
  const commands = [
    [['list', '--limit', '100'], 'grandparent'],
    [['show', 'grandparent'], 'child'],
    [['copy', target], '75'],
  ];
  for (const [words, text] of commands) {
    const [program, ...rest] = [...AS_USER, join(ROOT, 'dist/command.js'), 'runs', ...words, '--store', backup];
    expect(await run(program, rest)).toMatchObject({ code: 0, stdout: expect.stringContaining(text), stderr: '' });
  }
  expect(filesBeside(backup)).toEqual(before);
  expect(await query(target, 'SELECT DISTINCT format FROM callboard.runs')).toEqual([{ format: 1 }]);
});

test('a reader leaves a file of format 1 alone, and goes on when another engine upgrades it', async () => {
  const store = await storeOfFormat(1);
  const bytes = readFileSync(store);
  const reader = await openEngine(open(), { store, create: false });
  const runs = await readRuns(reader);
  expect(readFileSync(store).equals(bytes)).toBe(true);
  const node = startNode(store);
  await node.ask('start', 'steps', 'new', { count: 1, gated: 0 });
  const result = (await reader.get('new')).result();
  await node.ask('release');
  expect(await result).toEqual([node.pid]);
  expect(await readRuns(reader)).toMatchObject({
    completed: runs.completed,
    new: { history: ['step step 0 completed'] },
  });
  await reader.start({ name: 'echo', version: 1 });
});

test('a write of a reader does not make again a file that has been removed', async () => {
  const store = await backupOfFormat(2);
  const reader = startNode(store, { create: false, concurrency: 0 });
  await reader.ask('open');
  rmSync(store);
  await expect(reader.ask('prune')).rejects.toThrow('There is no store');
  expect(filesBeside(store)).toEqual([]);
});

async function expectWorking(node) {
  await node.ask('start', 'steps', 'new', { count: 1 });
  expect(await node.ask('result', 'new')).toEqual([node.pid]);
}

test('a read-only file is refused with nothing left beside it, and opens once it is writable', async () => {
  const store = await storeOfFormat(2);
  chmodSync(store, 0o444);
  const before = filesBeside(store);
  await expect(startNode(store, { command: AS_USER }).ask('open')).rejects.toMatchObject(UNWRITABLE);
  expect(filesBeside(store)).toEqual(before);
  chmodSync(store, 0o644);
  await expectWorking(startNode(store, { command: AS_USER }));
});

test('the read-only side files that an earlier failure has left do not outlast a change of mode', async () => {
  const store = await storeOfFormat(1);
  chmodSync(store, 0o444);
  // As the first release did.
  const script = `new (require('better-sqlite3'))(${JSON.stringify(store)}).exec('SELECT * FROM runs').close()`;
  await run(AS_USER[0], [...AS_USER.slice(1), '-e', script], { cwd: ROOT });
  expect(readdirSync(dirname(store))).toEqual(['runs.db', 'runs.db-shm', 'runs.db-wal']);
  chmodSync(store, 0o644);
  await expectWorking(startNode(store, { command: AS_USER }));
});

test('a reader of a read-only file is refused a write, reads on, and writes once the file is writable', async () => {
  const store = await storeOfFormat(1);
  chmodSync(store, 0o444);
  const reader = startNode(store, { command: AS_USER, create: false, concurrency: 0 });
  await expect(reader.ask('start', 'echo', 'new')).rejects.toMatchObject(UNWRITABLE);
  expect(await reader.ask('list')).toHaveLength(75);
  chmodSync(store, 0o644);
  await reader.ask('start', 'echo', 'new');
  expect(await reader.ask('list')).toHaveLength(76);
});
