import { join } from 'node:path';
import Database from 'better-sqlite3';
import { defineWorkflow, openEngine } from 'callboard/workflow';
import { describe, expect, test } from 'vitest';
import { open } from '../support/dispatcher.ts';
import { ODD_TAGS, ODD_TEXTS } from '../support/odd-text.js';
import { usePostgres } from '../support/postgres.ts';
import { folder, ROOT, start } from '../support/process.ts';
import { quiz, sync } from './fixtures/tenants.js';

const postgres = usePostgres();
const file = () => join(folder(), 'runs.db');
const failure = (code, text) => ({ code, stdout: '', stderr: expect.stringContaining(text) });
const UNSAFE = /(?!\n)[\p{Cc}\p{Bidi_Control}]/u;
const poll = (read) => expect.poll(read, { timeout: 60_000 });

/** An engine of the test's, and `callboard runs` on its store. */
async function setUp(store = file(), workflows = [sync, quiz]) {
  const engine = await openEngine(open(), { store, workflows });
  const launch = (args, flags = []) =>
    start(process.execPath, [...flags, join(ROOT, 'dist/command.js'), 'runs', ...args], {
      env: { CALLBOARD_STORE: store },
    });
  const runs = (line, ...more) => launch([...line.split(' '), ...more]).ended;
  return {
    engine,
    store,
    launch,
    runs,
    json: async (line, ...more) => JSON.parse((await runs(line, ...more, '--json')).stdout),
    unserved: (id, tags) => engine.start({ name: 'unserved', version: 1 }, undefined, { id, tags }),
    ids: async (state) => (await engine.list({ state, limit: 5_000 })).map(({ id }) => id).sort(),
  };
}

describe.each([
  ['SQLite', file],
  ['PostgreSQL', () => postgres.database()],
])('on %s', (_, newStore) => {
  test('tags stay text when they are stored, shown and filtered by', async () => {
    const { engine, runs, json, unserved, ids } = await setUp(await newStore());
    await runs('start unserved --version 1 --id odd --tag plain=a=b --tags', JSON.stringify(ODD_TAGS));
    await unserved('near', Object.fromEntries(ODD_TEXTS.map((text) => [text, `${text}x`])));
    expect(new Map(Object.entries((await json('show odd')).tags))).toEqual(
      new Map([...Object.entries(ODD_TAGS), ['plain', 'a=b']]),
    );
    for (const text of ODD_TEXTS) expect(await engine.list({ tags: { [text]: text } })).toMatchObject([{ id: 'odd' }]);
    const { stdout } = await runs('show odd');
    expect(stdout).not.toMatch(UNSAFE);
    for (const line of ['plain="a=b"', '"nul\\u0000l"="nul\\u0000l"', '__proto__=__proto__'])
      expect(stdout).toContain(line);
    expect(await json('list --tags', JSON.stringify(ODD_TAGS))).toMatchObject([{ id: 'odd' }]);
    await runs('kill --yes --tag __proto__=__proto__');
    expect(await ids('cancelled')).toEqual(['odd']);
  });

  test('the backlog shows each key as text, and sums up those that it leaves out', async () => {
    const { engine, runs, json } = await setUp(await newStore());
    for (const key of [...ODD_TEXTS, 'big', 'big', 'big']) await engine.start(sync, key);
    await poll(async () => (await engine.backlogs())[0].waiting).toBe(2);
    const [{ keys }] = await json('backlog');
    expect(keys.map(({ key }) => key).sort()).toEqual([...ODD_TEXTS, 'big'].sort());
    expect(keys[0]).toEqual({ key: 'big', waiting: 2, running: 1, since: expect.stringMatching(/Z$/) });
    expect((await runs('backlog')).stdout).not.toMatch(UNSAFE);
    expect((await runs('backlog --keys 1')).stdout).toMatch(
      /^sync: 2 waiting, 8 running. Limit: 1 at a time, 100 per 1.0m\n.*\n +big +2 +1 +\S+\n +\(other keys\) +0 +7\n$/,
    );
  });
});

test('a start takes a delay, a priority and a timeout', async () => {
  const { engine, runs, json } = await setUp();
  const late = await json('start sync "late" --version 1 --delay 1h');
  expect(Date.parse(late.wakeAt) - Date.parse(late.createdAt)).toBe(3_600_000);
  expect(await runs('start sync "b" --version 1 --run-timeout 1ms --wait')).toMatchObject({
    code: 4,
    stderr: expect.stringContaining('TimeoutError'),
  });
  await engine.start(sync, 'a', { id: 'holder' });
  await runs('start sync "a" --version 1 --id low --priority -1');
  const usual = await engine.start(sync, 'a');
  await poll(async () => (await engine.backlogs())[0].waiting).toBe(2);
  await engine.send('holder', 'go');
  await poll(() => usual.status()).toBe('running');
});

test('a run is asked, sent a message once, and followed to its end', async () => {
  const { engine, runs, launch } = await setUp();
  const run = await engine.start(quiz, undefined, { id: 'q' });
  const follower = launch(['progress', 'q', '--json']);
  await follower.printed(/one/);
  expect(await runs('progress q --timeout 10ms')).toMatchObject({ code: 7 });
  expect(await runs('ask q unheard --timeout 10ms')).toMatchObject(failure(7, 'has not answered'));
  expect(await runs('ask q double "x"')).toMatchObject(failure(4, 'TypeError: Not a number.'));
  for (const _ of [1, 2]) {
    expect(await runs('ask q double 21 --idempotency-key k')).toMatchObject({ code: 0, stdout: '42\n' });
    await runs('send q item 1 --idempotency-key i');
  }
  expect(await runs('ask q double 22 --idempotency-key k')).toMatchObject(failure(6, 'another message'));
  await engine.send('q', 'item', 2);
  expect(await run.result()).toEqual([1, 2]);
  expect(await follower.ended).toMatchObject({ code: 0, stdout: '{"step":"\\u001b[1mone"}\n2\n' });
  expect((await runs('show q')).stdout).toContain('Progress  2\n');
});

test('following stops once its reader has gone', async () => {
  const { engine, launch } = await setUp();
  await engine.start(quiz, undefined, { id: 'q' });
  const follower = launch(['progress', 'q']);
  follower.stdout.destroy();
  expect(await follower.ended).toMatchObject({ code: 0 });
});

test('a filter that is missing, empty, unconfirmed or at odds with itself changes nothing', async () => {
  const { runs, unserved, ids } = await setUp();
  await unserved('a', { t: '1' });
  for (const [line, text] of [
    ['kill --yes', 'Say which runs to kill'],
    ['kill --yes --workflow=', '--workflow needs a value'],
    ['kill --yes --tags {}', 'a tag or more'],
    ['kill --yes --tag t', 'name=value'],
    ['kill --yes --tag t=2 --tag t=1', 'two values'],
    ['kill --yes --all --tag t=2', 'not both'],
    ['kill a --tag t=2', 'not both'],
    ['kill --yes --state faulted', 'applies to pending or running'],
    ['kill --all', 'This would kill 1 run: "a".'],
  ])
    expect(await runs(line), line).toMatchObject(failure(2, text));
  expect(await ids('pending')).toEqual(['a']);
});

test('at a terminal it asks, and changes only the runs that it counted and that still match', async () => {
  const { engine, launch, ids } = await setUp();
  const [, next] = await Promise.all(['holder', 'next', 'last'].map((id) => engine.start(sync, 'a', { id })));
  await poll(() => ids('pending')).toEqual(['last', 'next']);
  const asked = async () => {
    const child = launch(
      ['kill', '--state', 'pending'],
      ['--import', join(ROOT, 'test/command/fixtures/at-terminal.js')],
    );
    await child.printed(/would kill 2 runs.*\[y\/N]/s, 'stderr');
    return child;
  };
  const [refused, agreed] = await Promise.all([asked(), asked()]);
  refused.stdin.write('\n');
  expect(await refused.ended).toMatchObject(failure(1, 'Nothing was changed'));
  await engine.send('holder', 'go');
  await poll(() => next.status()).toBe('running');
  await engine.start(sync, 'a', { id: 'newer' });
  agreed.stdin.write('y\n');
  expect((await agreed.ended).stdout).toMatch(/^Killed 1 run. Skipped 1 /);
  expect(await ids('cancelled')).toEqual(['last']);
});

test('a cancel reaches more than a page of runs, and starts none that waited', async () => {
  let started = 0;
  const held = defineWorkflow('held', (_, wf) => wf.step('begin', () => ++started).then(() => wf.receive('go')), {
    limit: { concurrency: 1 },
  });
  const { engine, runs, ids } = await setUp(file(), [held]);
  await Promise.all(Array.from({ length: 1_050 }, () => engine.start(held)));
  expect(await runs('cancel --workflow held --yes')).toMatchObject({ code: 0, stdout: 'Asked to cancel 1050 runs.\n' });
  await poll(() => ids('cancelled')).toHaveLength(1_050);
  expect(started).toBe(1);
});

test('a parent is killed before its child, whose end it would react to', async () => {
  const parent = defineWorkflow('parent', (_, wf) => wf.child(quiz));
  const { engine, json, ids } = await setUp(file(), [parent, quiz]);
  await engine.start(parent, undefined, { id: 'p' });
  await poll(() => ids('running')).toHaveLength(2);
  expect(await json('kill --all --yes')).toMatchObject([{ id: 'p', result: 'changed' }, { result: 'skipped' }]);
});

test('a retry by filter reports each run that the store refused, and can be repeated', async () => {
  let isUp = false;
  const call = defineWorkflow('call', (_, wf) => wf.step('call', () => isUp || Promise.reject(new Error('Down.'))));
  const { engine, store, runs, ids } = await setUp(file(), [call]);
  for (const id of ['a', 'b']) await engine.start(call, undefined, { id });
  await poll(() => ids('faulted')).toHaveLength(2);
  const database = new Database(store);
  database.exec("CREATE TRIGGER refuse BEFORE INSERT ON messages BEGIN SELECT RAISE(ABORT, 'No room.'); END");
  expect(await runs('retry --workflow call --yes')).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/run "a": .*No room.*run "b": .*No room.*Could not retry 2 runs/s),
  });
  database.exec('DROP TRIGGER refuse').close();
  isUp = true;
  expect(await runs('retry --workflow call --yes')).toMatchObject({ code: 0, stdout: 'Asked to retry 2 runs.\n' });
  await poll(() => ids('completed')).toHaveLength(2);
});
