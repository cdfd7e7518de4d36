// Has the release write its fixtures. They are written once, so this overwrites none.
// Usage: node test/release/writer/write-fixtures.js CHECKOUT POSTGRES_URL
// CHECKOUT is the release after `npm ci`. The URL names an empty database, and pg_dump must be on the PATH.

import { execFileSync, spawnSync } from 'node:child_process';
import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import pg from 'pg';
import { dumpPostgres, dumpSqlite } from './dumps.js';
import { PHASES } from './phases.js';

const RELEASE = '43c2032';
const SOURCE = fileURLToPath(new URL('..', import.meta.url));

/** Copies the program to where `callboard` means the release. */
function install(application, checkout) {
  for (const name of ['program', 'writer', 'stored-runs.js'])
    fs.cpSync(join(SOURCE, name), join(application, name), { recursive: true });
  fs.writeFileSync(join(application, 'package.json'), '{ "type": "module" }');
  fs.mkdirSync(join(application, 'node_modules'));
  fs.symlinkSync(checkout, join(application, 'node_modules/callboard'));
  fs.symlinkSync(join(checkout, 'node_modules/xstate'), join(application, 'node_modules/xstate'));
}

/** Gives the calls of all the phases, and the runs that the last one saw. */
async function runPhases(application, store, shiftServer) {
  const record = { calls: [], runs: undefined };
  for (const [index, { at }] of PHASES.entries()) {
    const shift = Date.parse(at) - Date.now();
    // The first phase only makes the schema.
    if (index > 0) await shiftServer?.(shift);
    const path = join(application, 'output.json');
    const output = fs.openSync(path, 'w');
    const args = ['--require', './writer/shift-clock.cjs', 'writer/run-phase.js', store, index];
    const env = { ...process.env, CALLBOARD_WRITING_FIXTURES: '1', CALLBOARD_CLOCK_SHIFT: shift };
    const { signal } = spawnSync(process.execPath, args, { cwd: application, env, stdio: [0, output, 2] });
    fs.closeSync(output);
    if (signal !== 'SIGKILL') throw new Error(`The phase at ${at} failed.`);
    // The phase that an action kills prints nothing.
    const { calls = [], runs } = JSON.parse(fs.readFileSync(path, 'utf8') || '{}');
    record.calls.push(...calls);
    record.runs = runs;
  }
  return record;
}

/** The store reads the server's clock through now_ms(), so that is shifted while the phases run, and then put back. */
async function runPhasesOnPostgres(application, url) {
  const client = new pg.Client(url);
  await client.connect();
  let original;
  try {
    return await runPhases(application, url, async (shift) => {
      original ??= (await client.query("SELECT pg_get_functiondef('callboard.now_ms'::regproc) AS text")).rows[0].text;
      await client.query(original.replace('* 1000', `* 1000 + ${shift}`));
    });
  } finally {
    if (original) await client.query(original);
    await client.end();
  }
}

function save(name, dump, record) {
  const write = (file, text) => fs.writeFileSync(join(SOURCE, 'fixtures/format-1', file), text, { flag: 'wx' });
  const lines = (items) => items.map((item) => `${JSON.stringify(item)}\n`).join('');
  write(`${name}.sql`, `-- Written by Callboard 0.1.0 (${RELEASE}). Never edit it.\n${dump}`);
  write(`${name}-runs.jsonl`, lines(Object.values(record.runs)));
  write(`${name}-calls.jsonl`, lines(record.calls));
}

const [checkout, url] = process.argv.slice(2);
if (!url) throw new Error('Usage: node write-fixtures.js CHECKOUT POSTGRES_URL');
const git = (...args) => execFileSync('git', ['-C', checkout, ...args], { encoding: 'utf8' });
if (!git('rev-parse', 'HEAD').startsWith(RELEASE) || git('diff', 'HEAD'))
  throw new Error(`${checkout} is not a clean checkout of ${RELEASE}.`);

const application = fs.mkdtempSync(join(tmpdir(), 'callboard-'));
try {
  install(application, resolve(checkout));
  const file = join(application, 'runs.db');
  const [onSqlite, onPostgres] = [await runPhases(application, file), await runPhasesOnPostgres(application, url)];
  save('sqlite', dumpSqlite(file), onSqlite);
  save('postgres', dumpPostgres(url), onPostgres);
} finally {
  fs.rmSync(application, { recursive: true, force: true });
}
