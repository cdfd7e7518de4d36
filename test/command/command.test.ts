import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { PASSWORD, usePostgres } from '../support/postgres.ts';
import { folder, node, ROOT, start } from '../support/process.ts';
import { useInstalled } from './installed.ts';

const { app, on } = useInstalled();
const postgres = usePostgres({ socket: true });
const file = () => join(folder(), 'runs.db');
const failure = (code, text) => ({ code, stdout: '', stderr: expect.stringContaining(text) });
const MODULE = ['--module', 'flows.js'];

async function served(store = file(), ...options) {
  const command = on(store);
  return { ...command, store, node: await command.worker('flows.js', ...options) };
}

describe.each([
  ['SQLite', file],
  ['PostgreSQL', () => postgres.database()],
])('on %s', (_, newStore) => {
  test('a run is started, sent a message, shown, listed and pruned', async () => {
    const { call, json } = await served(await newStore());
    expect(await call('runs', 'start', 'ask', '--id', 'a', ...MODULE)).toMatchObject({ code: 0, stdout: 'a\n' });
    expect(await call('runs', 'show', 'a', '--wait', '--timeout', '50ms')).toMatchObject({ code: 7 });
    expect(await json('runs', 'send', 'a', 'answer', '[42]', '--wait')).toMatchObject({ result: [42] });
    expect((await call('runs', 'show', 'a')).stdout).toMatch(/State +completed.*receive +answer +completed +\[ 42 ]/s);
    await json('runs', 'start', 'echo', '--id', 'b', '--wait', ...MODULE);
    expect(await call('runs', 'list', '--limit', '1')).toMatchObject({
      stdout: expect.stringMatching(/^ID +WORKFLOW.*\nb +echo +2 +completed.*\n$/),
      stderr: expect.stringContaining('--after b'),
    });
    expect(await json('runs', 'list', '--after', 'b')).toMatchObject([{ id: 'a', parent: null }]);
    expect(await json('runs', 'prune', '--older-than', '1m')).toEqual({ pruned: 0 });
    expect(await json('runs', 'prune', '--older-than', '0s')).toEqual({ pruned: 2 });
    expect(await call('runs', 'show', 'a')).toMatchObject(failure(3, 'There is no run "a"'));
  });

  test('a fault, a retry and a cancel each show in the exit code', async () => {
    const { call, json } = await served(await newStore());
    expect(await call('runs', 'start', 'flaky', '--id', 'f', '--wait', ...MODULE)).toMatchObject({
      code: 4,
      stderr: expect.stringContaining('TypeError: Not yet.'),
    });
    expect(await json('runs', 'retry', 'f', '--wait')).toMatchObject({ result: 'fine' });
    expect(await call('runs', 'retry', 'f')).toMatchObject(failure(6, 'Only a faulted run'));
    expect(await call('runs', 'cancel', 'f')).toMatchObject(failure(6, 'completed already'));
    await json('runs', 'start', 'ask', '--id', 'a', ...MODULE);
    const { error } = await json('runs', 'cancel', 'a', '--reason', 'late', '--wait');
    expect(error).toMatchObject({ code: 'ERR_CANCELLED', cause: 'late' });
  });

  test('a kill ends a run with no worker, and only once', async () => {
    const { call, json, node: worker } = await served(await newStore());
    worker.kill('SIGKILL');
    await worker.ended;
    for (const id of ['a', 'b']) await json('runs', 'start', 'ask', '--id', id, '--version', '1');
    const killed = await json('runs', 'kill', 'a', '--reason', 'stuck');
    expect(killed).toMatchObject({ state: 'cancelled', error: { code: 'ERR_CANCELLED', cause: 'stuck' } });
    expect(await call('runs', 'kill', 'b', '--wait')).toMatchObject({ code: 0, stdout: 'Killed run "b".\n' });
    expect(await call('runs', 'kill', 'a')).toMatchObject(failure(6, 'cancelled already'));
    expect(await call('runs', 'kill', 'c')).toMatchObject(failure(3, 'There is no run "c"'));
  });

  test('a store that does not exist is reported, and not made', async () => {
    const { call } = on(await newStore());
    for (const line of ['runs start a --version 1', 'runs prune --older-than 1d', 'inspect', 'runs list'])
      expect(await call(...line.split(' '))).toMatchObject(failure(5, 'There is no'));
  });

  test.for(['SIGTERM', 'SIGINT'])('on %s a worker lets its step finish, and exits with 0', async (signal) => {
    const { json, node: worker } = await served(await newStore(), '--grace', '1m');
    await json('runs', 'start', 'held', '--id', 'h', '--version', '1');
    await worker.printed(/holding/);
    worker.kill(signal);
    await worker.printed(/Draining/, 'stderr');
    worker.stdin.write('go');
    expect(await worker.ended).toMatchObject({ code: 0 });
    expect((await json('runs', 'show', 'h')).history).toMatchObject([{ name: 'hold', value: 'released' }]);
  });
});

test('every level has its help, and the version is the package’s', async () => {
  const { call } = on();
  expect((await call('--help')).stdout).toMatch(/runs copy <url>.*worker <module>.*Exit codes/s);
  expect((await call('runs', '-h')).stdout).toContain('Usage: callboard runs <command>');
  expect((await call('runs', 'prune', '--help')).stdout).toContain('--older-than <time>');
  expect((await call('--version')).stdout.trim()).toBe(JSON.parse(readFileSync(join(ROOT, 'package.json'))).version);
});

test.for([
  ['runs lst', 'no command "lst"'],
  ['runs list', 'CALLBOARD_STORE'],
  ['runs list --sate x', 'no option --sate'],
  ['runs list --limit --json', '--limit needs a value'],
  ['runs send a', '<type> is missing'],
  ['runs prune --older-than 30', 'with a unit'],
  ['worker jobs.js', 'need a server'],
])('"%s" is wrong usage', async ([line, text]) => {
  expect(await on().call(...line.split(' '))).toMatchObject(failure(2, text));
});

test('a mistyped name starts nothing, and a stale version is pointed out', async () => {
  const { call, json } = await served();
  await json('runs', 'start', 'echo', '--wait', ...MODULE);
  expect(await call('runs', 'start', 'ecko')).toMatchObject(failure(3, 'echo (version 2)'));
  expect(await call('runs', 'start', 'ecko', ...MODULE)).toMatchObject(failure(3, 'exports no workflow "ecko"'));
  expect(await json('runs', 'list')).toHaveLength(1);
  expect((await call('runs', 'start', 'echo', '--version', '1')).stderr).toContain('Version 2 of "echo" is newer');
  expect((await call('runs', 'start', 'echo', '--version', '9')).stderr).toContain('has not run here');
  expect(await json('runs', 'start', 'echo')).toMatchObject({ version: 2 });
});

test('values that JSON lacks appear in their documented forms', async () => {
  const { json } = await served();
  expect((await json('runs', 'start', 'rich', '--wait', ...MODULE)).result).toEqual({
    date: '1970-01-01T00:00:00.000Z',
    map: [[1, ['2']]],
    bytes: 'aGk=',
    error: { name: 'Error', message: 'No.', stack: expect.any(String), code: 'E_NO', cause: 'why' },
    nan: 'NaN',
    none: null,
    self: '[Circular]',
  });
});

test('control characters never reach the terminal, and JSON still holds them', async () => {
  const { call, json } = await served();
  const text = 'a\x1b[2J\x07\r\x7f\x9b\u202e\u2066\u2028z';
  const outputs = [await call('runs', 'start', 'rude', JSON.stringify(text), '--id', text, '--wait', ...MODULE)];
  for (const args of [['list'], ['show', text], ['show', text, '--json'], ['cancel', text]])
    outputs.push(await call('runs', ...args));
  for (const { stdout, stderr } of outputs) {
    expect(stdout + stderr).toContain('a\\u001b[2J');
    expect((stdout + stderr).replaceAll('\n', '')).toMatch(/^[ -~]*$/);
  }
  expect(await json('runs', 'show', text)).toMatchObject({ id: text, input: text });
});

test('JSON reads the same from any source and in any encoding, and bad JSON says why', async () => {
  const { call, json, launch } = await served();
  const value = { name: 'Zoë 😀', id: '"12345678901234567890' };
  const text = JSON.stringify(value, null, 2).replaceAll('\n', '\r\n');
  const path = join(folder(), 'input.json');
  const begin = ['runs', 'start', 'echo', '--version', '2'];
  for (const marked of [text, `\uFEFF${text}`]) {
    const wide = () => Buffer.from(marked, 'utf16le');
    for (const bytes of [marked, wide(), wide().swap16()]) {
      writeFileSync(path, bytes);
      expect((await json(...begin, '--file', path)).input).toEqual(value);
    }
  }
  const piped = launch(...begin, '-', '--json');
  piped.stdin.end(readFileSync(path));
  expect(JSON.parse((await piped.ended).stdout).input).toEqual(value);
  for (const [bytes, reason] of [
    ['{\r\n"a": 1,\r\n}', 'line 3, column 1'],
    ['[12345678901234567890]', 'too large'],
    [Buffer.from('"Zoë"', 'latin1'), 'Save it as UTF-8'],
    ['', 'is empty'],
  ]) {
    writeFileSync(path, bytes);
    expect(await call(...begin, '--file', path)).toMatchObject(failure(2, reason));
  }
});

test("a URL with a socket's folder and no host serves runs and jobs", async () => {
  const { socketFolder, port } = postgres.server();
  const { pathname } = new URL(await postgres.database());
  const url = `postgres://postgres:${PASSWORD}@${pathname}?host=${socketFolder}&port=${port}`;
  const { json } = await served(url);
  expect(await json('runs', 'start', 'echo', '7', '--wait', ...MODULE)).toMatchObject({ result: 7 });
  expect((await on(url).worker('jobs.js')).output.stdout).toContain('Serving jobs');
});

test('no message holds a password', async () => {
  const url = (await postgres.database()).replace(PASSWORD, 'open sesame');
  for (const [code, ...args] of [
    [5, '--store', url],
    [2, url],
    [2, '--store', url.replace('open ', 'open/')],
    [2, '--store', url.replace('postgres://', '')],
    [2, '--store', 'host=127.0.0.1 password=sesame'],
  ]) {
    expect(await on().call('runs', 'list', ...args)).toMatchObject({
      code,
      stderr: expect.not.stringContaining('sesame'),
    });
  }
});

test('a reader that has gone is no error', async () => {
  const child = on().launch('--help');
  child.stdout.destroy();
  expect(await child.ended).toMatchObject({ code: 0, stderr: '' });
});

test('a copy brings a file’s runs to PostgreSQL once, and makes no file', async () => {
  const [{ json, node: worker }, url, empty] = [await served(), await postgres.database(), folder()];
  await json('runs', 'start', 'echo', '5', '--wait', ...MODULE);
  worker.kill();
  await worker.ended;
  expect(await json('runs', 'copy', url)).toEqual({ copied: 1, present: 0 });
  expect(await json('runs', 'copy', url)).toEqual({ copied: 0, present: 1 });
  expect(await json('--store', url, 'runs', 'list')).toMatchObject([{ state: 'completed' }]);
  expect(await on(join(empty, 'no.db')).call('runs', 'copy', url)).toMatchObject(failure(5, 'There is no store'));
  expect(readdirSync(empty)).toEqual([]);
});

test('a second signal stops a draining worker', async () => {
  const { json, node: worker } = await served(file(), '--grace', '1h');
  await json('runs', 'start', 'held', '--version', '1');
  await worker.printed(/holding/);
  worker.kill('SIGINT');
  await worker.printed(/Draining/, 'stderr');
  worker.kill('SIGINT');
  expect(await worker.ended).toMatchObject({ signal: 'SIGINT' });
});

test('a worker runs the schedules of a TypeScript module', async () => {
  const { json, worker } = on(file());
  await worker('typed.ts');
  const completed = () => json('runs', 'list', '--state', 'completed');
  await expect.poll(completed, { timeout: 60_000 }).not.toEqual([]);
  expect(await json('runs', 'show', (await completed())[0].id)).toMatchObject({ result: 9 });
});

test.for(['--store', '--jobs'])('a worker serves jobs on the PostgreSQL of %s', async (option) => {
  const url = await postgres.database();
  const worker = await on().worker('jobs.js', option, url);
  expect(await node(app, 'client.js', url)).toMatchObject({ stdout: '49 8 6\n' });
  worker.kill();
  expect(await worker.ended).toMatchObject({ code: 0 });
});

test.for(['thread', 'process'])('a job that outlasts the grace on a %s does not hold its worker up', async (kind) => {
  const url = await postgres.database();
  const worker = await on(url).worker('jobs.js', '--grace', '10ms', '--isolation', kind);
  await start(process.execPath, ['endless.js', url], { cwd: app }).printed(/begun/);
  worker.kill();
  expect(await worker.ended).toMatchObject({ code: 0 });
});

test('inspect serves the page until it is stopped', async () => {
  const inspector = (await served()).launch('inspect');
  const [url] = await inspector.printed(/http:\/\/127\.0\.0\.1:\S+(?=\n)/);
  expect(await (await fetch(url, { redirect: 'manual' })).text()).toContain('<html');
  inspector.kill();
  expect(await inspector.ended).toMatchObject({ code: 0, stderr: '' });
});
