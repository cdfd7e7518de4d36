import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { need } from '../support/optional.js';
import { application, folder, run } from '../support/process.js';
import { audit, FIXTURES, isAnswered, startNode } from '../support/workflow-node.js';
import { nodeContract } from './node-contract.js';

const place = () => join(folder(), 'runs.db');

nodeContract(place);

test.for(['before', 'after'])('a run completes if its process is killed %s each write in turn', async (side) => {
  const input = { count: 3 };
  let write = 1;
  for (; ; write++) {
    const store = place();
    const preload = `--require ${JSON.stringify(join(FIXTURES, 'kill-at-write.cjs'))}`;
    const first = startNode(store, { lease: 200, env: { NODE_OPTIONS: preload, KILL_AT: `${side} ${write}` } });
    const isStarted = await isAnswered(first.ask('start', 'steps', 'run', input));
    if (await isAnswered(first.ask('result', 'run'))) break;
    const second = startNode(store);
    if (!isStarted) await second.ask('start', 'steps', 'run', input);
    const result = await second.ask('result', 'run');
    await second.close();
    expect([result.length, result]).toEqual([3, audit([first, second]).run]);
  }
  // The tables, the run, three steps and the end.
  expect(write).toBeGreaterThan(6);
});

test('a full disk is reported and loses nothing, and runs go on once there is room', async () => {
  const prlimit = await need('prlimit');
  const node = startNode(place());
  const limit = (bytes) => execFileSync(prlimit, [`--pid=${node.pid}`, `--fsize=${bytes}:`]);
  await node.ask('start', 'steps', 'run', { count: 3, gated: 1 });
  await node.said('ran', 2);
  limit(1);
  const refusal = { code: 'ERR_STORE', message: expect.stringContaining('the disk is full') };
  await expect(node.ask('start', 'steps', 'refused', { count: 1 })).rejects.toMatchObject(refusal);
  await node.ask('release');
  await node.said('fault ERR_STORE');
  limit('unlimited');
  expect(await node.ask('result', 'run')).toEqual([node.pid, node.pid, node.pid]);
  await node.close();
  expect(node.output.stdout.match(/^ran \S+ \d/gm)).toEqual(['ran run 0', 'ran run 1', 'ran run 2']);
});

const refuse = (...names) => `
  const Module = require('node:module');
  const load = Module._load;
  Module._load = (name, ...rest) => {
    if (!${JSON.stringify(names)}.includes(name)) return load(name, ...rest);
    require('node:fs').writeSync(1, 'asked for ' + name + '\\n');
    throw new Error('Not installed.');
  };`;

function withoutDrivers(names, main, node = process.execPath) {
  const cwd = application({ 'refuse.cjs': refuse(...names), 'main.js': main });
  return run(node, ['--require', './refuse.cjs', 'main.js'], { cwd });
}

const program = (store) => `
  import { createDispatcher } from 'callboard';
  import { defineWorkflow, openEngine } from 'callboard/workflow';
  const double = defineWorkflow('double', (n, wf) => wf.step('double', () => n * 2));
  try {
    const engine = await openEngine(createDispatcher(), { store: '${store}', workflows: [double] });
    console.log(await (await engine.start(double, 21)).result());
    await engine.close();
  } catch (error) {
    console.log(error.code, error.message);
  }`;

test('no driver is loaded until a file is opened', async () => {
  const exit = await withoutDrivers(['better-sqlite3', 'node:sqlite'], program(':memory:'));
  expect(exit).toMatchObject({ code: 0, stdout: '42\n', stderr: '' });
});

test('with no driver, opening a file says what to install', async () => {
  const exit = await withoutDrivers(['better-sqlite3', 'node:sqlite'], program('runs.db'));
  expect(exit).toMatchObject({ code: 0, stdout: expect.stringMatching(/ERR_STORE .*npm install better-sqlite3/) });
});

test("without better-sqlite3, Node's own SQLite is used", async () => {
  const exit = await withoutDrivers(['better-sqlite3'], program('runs.db'), await need('a newer Node'));
  expect(exit).toMatchObject({ code: 0, stdout: 'asked for better-sqlite3\n42\n' });
});
