import { createDispatcher, parallelMap, spawn, supervise } from 'callboard';
import { defineWorkflow, openEngine } from 'callboard/workflow';
import { describe, expect, onTestFinished, test } from 'vitest';
import { local } from '../actor/placements.ts';
import { service, worker } from '../supervision/fixtures/children.js';
import { failure, next, open } from '../support/dispatcher.js';
import { entriesOf } from '../support/log.js';
import { allEnded, application, folder, logFile, node, ROOT, run, start } from '../support/process.js';
import '../support/warnings.js';
import { echo, fail, leftBehind, moveBack, nap, numbers, yieldEach } from './fixtures/jobs.js';
import { breed, makeUnsharable, oddities, poll, suffer, unsharable, user, where } from './fixtures/workers.js';

const inProcesses = (options = {}) => open({ isolation: 'process', threads: 1, ...options });

async function collect(stream, values = []) {
  for await (const value of stream) values.push(value);
  return values;
}

describe('a job in a process', () => {
  test('streams every value in order, stops with its loop, and keeps what it gave before a crash', async () => {
    const dispatcher = inProcesses();
    const before = await dispatcher.dispatch(where);
    expect(await collect(dispatcher.stream(numbers, { length: 500 }, { buffer: 1 }))).toEqual([...Array(500).keys()]);
    for await (const n of dispatcher.stream(numbers, { length: Infinity }, { grace: Infinity })) if (n === 3) break;
    expect(await dispatcher.dispatch(where)).toBe(before);
    const values = [];
    const error = await failure(collect(dispatcher.stream(yieldEach, [0, 1, 'exit']), values));
    expect([values, error.code]).toEqual([[0, 1], 'ERR_THREAD_CRASHED']);
  });

  test('runs the finally of a busy loop that is cancelled behind large offers, and keeps its process', async () => {
    const [dispatcher, log] = [inProcesses(), logFile()];
    const before = await dispatcher.dispatch(where);
    await Promise.all(Array.from({ length: 2_000 }, () => dispatcher.dispatch(echo, 0)));
    const task = dispatcher.dispatch(poll, log, { grace: Infinity });
    const behind = [1, 2, 3].map((n) => dispatcher.dispatch(echo, Buffer.alloc(2 ** 21, n)));
    await next(task, 'progress');
    task.cancel();
    expect((await Promise.all(behind)).map((bytes) => bytes.at(-1))).toEqual([1, 2, 3]);
    expect([task.state, entriesOf(log), await dispatcher.dispatch(where)]).toEqual(['cancelled', ['finally'], before]);
  });

  test('takes and gives buffers by transfer, values of any size, and whole errors', async () => {
    const [dispatcher, bytes] = [inProcesses(), new Uint8Array(2)];
    expect(await dispatcher.dispatch(moveBack, bytes, { transfer: [bytes.buffer] })).toEqual(Uint8Array.of(7, 7));
    expect([bytes.length, await dispatcher.dispatch(leftBehind)]).toEqual([0, 0]);
    const lengths = [4_096, 32_750, 32_768, 65_520, 65_536, 65_537, 262_144, 1e6];
    const values = lengths.flatMap((n) => [
      'é'.repeat(n),
      Buffer.alloc(n, 'abc'),
      Array(n >> 12).fill('€'.repeat(4_096)),
    ]);
    const echoes = await Promise.all(values.map((value) => dispatcher.dispatch(echo, value)));
    expect(echoes.map((value, index) => String(value) === String(values[index]))).not.toContain(false);
    expect(await failure(dispatcher.dispatch(fail, 'subclass'))).toMatchObject({ name: 'QuotaError', code: 'E_QUOTA' });
  });

  test('returns objects with unusual prototypes as a thread does', async () => {
    const result = await inProcesses().dispatch(oddities);
    expect(result).toEqual([{ n: 1 }, { n: 1 }, expect.any(RangeError)]);
  });

  test("can be a workflow's step, and is retried after a crash while the store's thread lives", async () => {
    const dispatcher = inProcesses();
    const flow = defineWorkflow('flow', async (_, wf) => {
      const body = (ctx) => ctx.dispatch(suffer, { id: ctx.attempt, mishap: ctx.attempt === 1 && 'segfault' });
      return [
        await wf.step('crashes', body, { retry: { attempts: 2, backoff: 0 } }),
        await wf.step('job', (ctx) => ctx.dispatch(where)),
      ];
    });
    const store = `${folder()}/runs.db`;
    const engine = await openEngine(dispatcher, { store, workflows: [flow] });
    expect(await (await engine.start(flow)).result()).toEqual([2, await dispatcher.dispatch(where)]);
    await engine.close();
  });
});

describe('a crash', () => {
  test.each([
    ['segfault', { signal: 'SIGSEGV' }, 'ended by SIGSEGV'],
    ['abort', { signal: 'SIGABRT' }, 'ended by SIGABRT'],
    ['kill', { signal: 'SIGKILL' }, 'ended by SIGKILL'],
    ['exit', { exitCode: 3 }, 'exited with code 3'],
    ['heap', { signal: 'SIGABRT' }, 'ran out of memory'],
  ])('by %s is reported with its cause and the last lines of stderr', async (mishap, facts, words) => {
    const dispatcher = inProcesses({ resourceLimits: { maxOldGenerationSizeMb: 32 } });
    silenceStderr();
    const lastWords = ['by the console', 'by native code'];
    const error = await failure(dispatcher.dispatch(suffer, { mishap, lastWords }));
    expect(error).toMatchObject({ code: 'ERR_THREAD_CRASHED', ...facts });
    for (const part of ['"suffer"', words, ...lastWords]) expect(error.message).toContain(part);
  });

  test('by an uncaught error has that as its cause', async () => {
    silenceStderr();
    const error = await failure(inProcesses().dispatch(suffer, { mishap: 'uncaught' }));
    expect(error).toMatchObject({ exitCode: 1, cause: { message: 'planned' } });
  });

  test("ends the children in the process's group", async () => {
    const task = inProcesses().dispatch(breed, 'kill');
    const [[[pid, inGroup, outside]]] = await Promise.all([next(task, 'progress'), failure(task)]);
    process.kill(outside, 'SIGKILL');
    await allEnded([pid, inGroup]);
  });

  test('restarts a supervised actor that has a process of its own', async () => {
    const ref = spawn(supervise(open()), user, undefined, { isolation: 'process' });
    const before = await ref.ask.use('');
    const [fatal, waiting] = [ref.ask.suffer('segfault'), ref.ask.use('')];
    expect(await failure(fatal)).toMatchObject({ code: 'ERR_THREAD_CRASHED', signal: 'SIGSEGV' });
    expect(await waiting).not.toBe(before);
  });

  test.each(['spin', 'hang'])('is made by the watchdog, of an actor that would %s for ever', async (method) => {
    const ref = spawn(supervise(inProcesses()), worker, {}, { thread: 'dedicated', watchdog: 300, grace: 10 });
    const [stuck, waiting] = [ref.ask[method](), ref.ask.life()];
    expect([(await failure(stuck)).code, await waiting]).toEqual(['ERR_TIMEOUT', 2]);
  });
});

function silenceStderr() {
  const { write } = process.stderr;
  process.stderr.write = () => true;
  onTestFinished(() => void (process.stderr.write = write));
}

describe('what needs shared memory is refused with the reason', () => {
  const refusal = { code: 'ERR_NOT_CLONEABLE', message: expect.stringMatching(/isolation 'process' shares no memory/) };

  test('as an input, a result or threadData, and the process lives', async () => {
    const dispatcher = inProcesses();
    const before = await dispatcher.dispatch(where);
    for (const kind of ['SharedArrayBuffer', 'Blob', 'Module']) {
      expect(await failure(dispatcher.dispatch(echo, unsharable(kind))), kind).toMatchObject(refusal);
      expect(await failure(dispatcher.dispatch(makeUnsharable, kind)), kind).toMatchObject(refusal);
      expect(() => inProcesses({ threadData: unsharable(kind) })).toThrow(/threadData.*shares no memory/);
    }
    const { port1 } = new MessageChannel();
    expect(await failure(dispatcher.dispatch(echo, { port1 }, { transfer: [port1] }))).toMatchObject(refusal);
    port1.close();
    expect(await dispatcher.dispatch(where)).toBe(before);
  });

  test("as an actor's input, message or reply, in either direction, and the actor lives", async () => {
    const dispatcher = open();
    const options = { isolation: 'process', onError: 'resume' };
    const shared = new SharedArrayBuffer(1);
    const ref = spawn(dispatcher, user, undefined, options);
    const others = [local(dispatcher, { share: () => shared }), spawn(dispatcher, user, 0, { thread: 'dedicated' })];
    const tasks = [ref.ask.use(shared), ref.ask.share(), ...others.map((other) => ref.ask.relay(other, 'share'))];
    tasks.push(spawn(dispatcher, user, shared, options).task);
    tasks.push(spawn(dispatcher, service, { runs: shared }, { isolation: 'process' }).task);
    for (const error of await Promise.all(tasks.map(failure))) expect(error).toMatchObject(refusal);
    expect(await ref.ask.use('')).toBeGreaterThan(0);
  });

  test('as threadData, to the one actor that has a process', async () => {
    const dispatcher = open({ threadData: new SharedArrayBuffer(1) });
    const error = await failure(spawn(dispatcher, user, undefined, { isolation: 'process' }).task);
    expect(error.message).toMatch(/threadData.*shares no memory/);
  });

  test('in waitSync and in a parallel loop', () => {
    const dispatcher = inProcesses();
    expect(() => dispatcher.dispatch(nap, 0).waitSync(0)).toThrow(/shared memory.*Use wait\(\)/);
    expect(() => parallelMap(dispatcher, [1], echo)).toThrow(/shared memory/);
  });
});

test.each([
  [{ isolation: 'fork' }, /"isolation".*'process'/],
  [{ env: { PORT: 80 } }, /"env.PORT".*string/],
  [{ env: { 'A=B': '' } }, /"env".*A=B/],
  [{ env: 'TZ=UTC' }, /"env".*object/],
  [{ recycle: { jobs: 0 } }, /jobs/],
  [{ recycle: { jobs: 1.5 } }, /jobs/],
  [{ recycle: { memoryMb: -1 } }, /memoryMb/],
  [{ recycle: { memory: 1 } }, /memory/],
  [{ recycle: 100 }, /recycle/],
  [{ threadData: { callback() {} } }, /threadData/],
])('the option %j is refused by name', (options, message) => {
  expect(() => createDispatcher(options)).toThrow(message);
});

describe('a process that cannot start faults its jobs with the cause', () => {
  test('if the program is missing, and the next may start', async () => {
    const [dispatcher, { execPath }] = [inProcesses(), process];
    process.execPath = `${folder()}/node`;
    const error = await failure(dispatcher.dispatch(echo, 1)).finally(() => (process.execPath = execPath));
    expect(error.message).toMatch(/No process could start.*ENOENT/);
    expect(await dispatcher.dispatch(echo, 1)).toBe(1);
  });

  test('if Node refuses its options, and is not started without end', async () => {
    silenceStderr();
    const dispatcher = inProcesses({ minThreads: 1, env: { NODE_OPTIONS: '--no-such-flag' } });
    const errors = await Promise.all([1, 2].map((n) => failure(dispatcher.dispatch(echo, n))));
    for (const { message } of errors) expect(message).toMatch(/code 9.*--no-such-flag/s);
    expect(dispatcher.stats().threads).toBe(0);
  });
});

const PRELUDE = `import { createDispatcher } from 'callboard';
  import { breed, hold, where } from '${ROOT}test/threads/fixtures/workers.js';
  import { echo, nap } from '${ROOT}test/threads/fixtures/jobs.js';
  const dispatcher = createDispatcher({ isolation: 'process', threads: 4, idleTimeout: Infinity });`;
const script = (code) => application({ 'main.js': PRELUDE + code });

describe('the parent', () => {
  test.each(['SIGKILL', 'SIGTERM'])('leaves no child or grandchild when it is ended by %s', async (signal) => {
    const cwd =
      script(`const report = (then) => new Promise((resolve) => dispatcher.dispatch(breed, then).on('progress', resolve));
      console.log(JSON.stringify((await Promise.all(['spin', 'block', 'wait', 'return'].map(report))).flat()));`);
    const parent = start(process.execPath, ['main.js'], { cwd });
    const ids = JSON.parse((await parent.printed(/\[.*\]/))[0]);
    parent.kill(signal);
    expect(ids).toHaveLength(12);
    await allEnded(ids);
  });

  test('leaves no child that is still in a module that --import names', async () => {
    const cwd = script('await dispatcher.dispatch(where);');
    const preload = `import { isMainThread } from 'node:worker_threads';
      if (isMainThread && process.argv[1] === 'callboard-worker') for (console.log(process.pid); ; );`;
    const parent = start(process.execPath, ['--import', `data:text/javascript,${preload}`, 'main.js'], { cwd });
    const pid = Number((await parent.printed(/\d+\n/))[0]);
    parent.kill('SIGKILL');
    await allEnded([pid]);
  });

  test('alone hears Ctrl-C, and lets the job finish', async () => {
    const log = logFile();
    const cwd = script(`import { append, until } from '${ROOT}test/support/log.js';
      const [, , log] = process.argv;
      process.on('SIGINT', () => append(log, 'open'));
      const task = dispatcher.dispatch(hold, log);
      await until(log, 'arrived');
      console.log('ready');
      console.log(typeof (await task));`);
    const parent = start(process.execPath, ['main.js', log], { cwd, detached: true });
    await parent.printed(/ready/);
    process.kill(-parent.pid, 'SIGINT');
    expect(await parent.ended).toMatchObject({ code: 0, stdout: 'ready\nnumber\n', stderr: '' });
  });

  test('stays while there is work, even after it was idle, and then exits by itself with its children', async () => {
    const cwd = script(`const pid = await dispatcher.dispatch(where);
      setTimeout(() => dispatcher.dispatch(nap, 200).then(() => console.log(pid)), 20);`);
    const { code, stdout } = await node(cwd, 'main.js');
    expect([code, stdout]).toEqual([0, expect.stringMatching(/^\d+\n$/)]);
    await allEnded([Number(stdout)]);
  });

  const PRINT = "console.log('answer', await dispatcher.dispatch(echo, '42'));";
  const AS_SCRIPT = "import('./main.js')";

  test.each([
    ['-e', ['-e', AS_SCRIPT]],
    ['-p', ['-p', AS_SCRIPT]],
    ['--input-type', ['--input-type', 'module', '--eval', PRELUDE + PRINT]],
    ['--input-type in NODE_OPTIONS', ['-e', PRELUDE + PRINT], '--input-type=module'],
    ['--test', ['--test', '--test-reporter', 'tap', 'main.js']],
    ['--inspect', ['--inspect=127.0.0.1:0', 'main.js']],
    ['--inspect in NODE_OPTIONS', ['main.js'], '--inspect=127.0.0.1:0'],
  ])('may have been started with %s', async (_, args, NODE_OPTIONS = '') => {
    const { code, stdout, stderr } = await run(process.execPath, args, { cwd: script(PRINT), env: { NODE_OPTIONS } });
    expect([code, stdout]).toEqual([0, expect.stringContaining('answer 42')]);
    expect(stderr.match(/Debugger listening/g)?.length ?? 0).toBeLessThan(2);
  });

  test("lets a job start threads and processes of its own, which inherit the child's flags", async () => {
    const cwd = application({
      'leaf.js': "console.log('leaf');",
      'jobs.js': `import { fork } from 'node:child_process';
        import { once } from 'node:events';
        import { Worker } from 'node:worker_threads';
        import { defineJob } from 'callboard';
        export const job = defineJob(import.meta.url, 'job', async () =>
          [await once(fork('./leaf.js'), 'exit'), await once(new Worker('./leaf.js'), 'exit')].map(([code]) => code));`,
      'main.js': `${PRELUDE} import { job } from './jobs.js'; console.log(String(await dispatcher.dispatch(job)));`,
    });
    expect(await node(cwd, 'main.js')).toMatchObject({ code: 0, stdout: 'leaf\nleaf\n0,0\n', stderr: '' });
  });

  test('may have been started with --import tsx, and run a TypeScript job', async () => {
    const cwd = application(
      {
        'jobs.ts': `import { defineJob } from 'callboard';
          enum Factor { Two = 2 }
          export const job = defineJob(import.meta.url, 'job', (n: number) => n * Factor.Two);`,
        'main.ts': `${PRELUDE} import { job } from './jobs.ts'; console.log(await dispatcher.dispatch(job, 21));`,
      },
      ['tsx'],
    );
    expect(await node(cwd, '--import', 'tsx', 'main.ts')).toMatchObject({ code: 0, stdout: '42\n' });
  });
});
