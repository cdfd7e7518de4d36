import { cpSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { usePipe } from '../support/named-pipe.ts';
import { folder, ROOT, start } from '../support/process.ts';

const PACKAGES = ['xstate', 'eventemitter3', 'croner', 'devalue', 'js-tokens', 'better-sqlite3'];
const PROCESSES = ['--isolation', 'process', '--threads', '1'];

/** The command, in an application of its own. The package is a copy, so that it finds only these packages. */
function install(packages = [...PACKAGES, '@opentelemetry']) {
  const cwd = folder({ 'package.json': '{ "type": "module" }', 'empty.js': '' });
  cpSync(join(ROOT, 'test/command/fixtures'), cwd, { recursive: true });
  const filter = (path) => !/dist.cjs|\.map$/.test(path);
  for (const name of ['dist', 'package.json'])
    cpSync(join(ROOT, name), join(cwd, 'node_modules/callboard', name), { recursive: true, filter });
  for (const name of packages) symlinkSync(join(ROOT, 'node_modules', name), join(cwd, 'node_modules', name));
  // In a group of its own, as a shell would start it.
  const launch = (args, env = {}) =>
    start(process.execPath, ['node_modules/callboard/dist/command.js', ...args], {
      cwd,
      detached: true,
      env: { CALLBOARD_STORE: 'runs.db', CALLBOARD_JOBS: '', OTEL_SDK_DISABLED: '', ...env },
    });
  const runs = async (...args) => JSON.parse((await launch(['runs', ...args, '--json']).ended).stdout);
  return {
    cwd,
    runs,
    refusal: (...args) => launch(['worker', 'threads.js', ...args]).ended,
    begin: (name, input, ...args) => runs('start', name, JSON.stringify(input), '--version', '1', ...args),
    async worker(args, env = {}) {
      const worker = launch(['worker', 'threads.js', ...args], env);
      await worker.printed(/Serving/);
      return worker;
    },
  };
}

describe.each(['thread', 'process'])('with --isolation %s', (isolation) => {
  test('jobs get the thread data and the environment', async () => {
    const { cwd, worker, begin } = install();
    writeFileSync(join(cwd, 'data.json'), '{ "path": "a.db" }');
    const data = isolation === 'thread' ? ['--thread-data', '{"path":"a.db"}'] : ['--thread-data-file', 'data.json'];
    const { pid } = await worker(['--isolation', isolation, ...data, '--env', 'ONE=a=b', '--env=TWO=']);
    const [seen] = (await begin('looks', [0], '--wait')).result;
    expect(seen).toMatchObject({ data: { path: 'a.db' }, env: ['a=b', ''] });
    expect(seen.pid === pid).toBe(isolation === 'thread');
  });

  test.for(['SIGTERM', 'SIGINT'])('%s lets a job finish, and runs the clean-ups', async (signal) => {
    const [{ worker, begin, runs }, pipe] = [install(), usePipe()];
    const node = await worker(['--isolation', isolation, '--grace', '1m']);
    const { id } = await begin('holds', pipe.path);
    const release = await pipe.blocked();
    // On a thread, the job's `cat` is in the worker's group, and is not the worker's to shield.
    process.kill(isolation === 'process' ? -node.pid : node.pid, signal);
    await node.printed(/Draining/, 'stderr');
    await release();
    expect(await node.ended).toMatchObject({ code: 0, stdout: expect.stringContaining('cleaned up') });
    expect((await runs('show', id)).history).toMatchObject([{ name: 'hold', value: 'released' }]);
  });

  test('a blocked job does not keep a worker from ending, and its run is handed back', async () => {
    const [{ worker, begin, runs }, pipe] = [install(), usePipe()];
    const node = await worker(['--isolation', isolation, '--grace', '10ms']);
    const { id } = await begin('holds', pipe.path);
    await pipe.blocked();
    node.kill();
    const stuck = { signal: 'SIGKILL', stderr: expect.stringContaining('ends itself with SIGKILL') };
    expect(await node.ended).toMatchObject(isolation === 'process' ? { code: 0 } : stuck);
    expect(await runs('show', id)).toMatchObject({ state: 'running', history: [] });
  });
});

test.for([
  ['--recycle-jobs', '2'],
  ['--recycle-memory', '0.1GB'],
])('%s %s replaces a process, which cleans up', async (option) => {
  const { worker, begin } = install();
  const node = await worker([...PROCESSES, ...option]);
  const pids = (await begin('looks', [0, 110, 0], '--wait')).result.map(({ pid }) => pid);
  expect(pids.map((pid) => pid === pids[0])).toEqual([true, true, false]);
  await node.printed(/cleaned up/);
});

test('a second signal ends a worker with its blocked process', async () => {
  const [{ worker, begin }, pipe] = [install(), usePipe()];
  const node = await worker([...PROCESSES, '--grace', '1h']);
  await begin('holds', pipe.path);
  await pipe.blocked();
  process.kill(-node.pid, 'SIGINT');
  await node.printed(/Draining/, 'stderr');
  process.kill(-node.pid, 'SIGINT');
  // The child has the same stdout, so this waits for its end too.
  expect(await node.ended).toMatchObject({ signal: 'SIGINT' });
});

test('a bad value is refused by the name of its option', async () => {
  const { refusal } = install();
  for (const [line, text, code = 2] of [
    ['--isolation fork', '--isolation must be thread or process, but is "fork"'],
    ['--recycle-jobs 0', '--recycle-jobs must be a whole number from 1 up'],
    ['--recycle-memory 512', '--recycle-memory must be a size above 0 with a unit'],
    ['--recycle-memory 0MB', '--recycle-memory must be a size above 0'],
    ['--env TZ', '--env must be a name and a value, such as TZ=UTC, but is "TZ"'],
    ['--env =secret', 'but has no name'],
    ['--thread-data {a}', '--thread-data is not valid JSON'],
    ['--thread-data 1 --thread-data-file a', 'inline or with --thread-data-file, not both'],
    ['--thread-data-file none.json', 'There is no file none.json', 3],
    ['--telemetry none.js', 'There is no module at', 3],
    ['--telemetry empty.js', 'empty.js has set no global tracer or meter provider'],
  ]) {
    expect(await refusal(...line.split(' '))).toMatchObject({ code, stderr: expect.stringContaining(text) });
  }
});

describe('with --telemetry', () => {
  test('all that was recorded is sent before the worker exits', async () => {
    const { worker, begin } = install();
    const node = await worker(['--telemetry', 'sdk.js', ...PROCESSES, '--recycle-jobs', '2']);
    await begin('looks', [0, 0, 0], '--wait');
    node.kill();
    const { code, stdout } = await node.ended;
    expect([code, stdout.match(/^span looks\.look$/gm)?.length]).toEqual([0, 3]);
    expect(stdout).toContain('callboard.threads.recycled 1');
  });

  test('a collector that is down is told of, and the worker exits with 0', async () => {
    const { worker, begin } = install();
    const node = await worker(['--telemetry', 'sdk.js'], { COLLECTOR: 'down' });
    await begin('looks', [0], '--wait');
    node.kill();
    expect(await node.ended).toMatchObject({ code: 0, stderr: expect.stringContaining('not be sent: It is down.') });
  });

  test('an SDK that was turned off on purpose is no error', async () => {
    const node = await install().worker(['--telemetry', 'empty.js'], { OTEL_SDK_DISABLED: 'true' });
    node.kill();
    expect(await node.ended).toMatchObject({ code: 0 });
  });

  test('a missing API package is named', async () => {
    const stderr = expect.stringContaining('npm install @opentelemetry/api');
    expect(await install(PACKAGES).refusal('--telemetry', 'sdk.js')).toMatchObject({ code: 1, stderr });
  });
});
