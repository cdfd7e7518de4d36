import { openSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import {
  createBackgroundWorker,
  createDelegate,
  fromJob,
  fromModule,
  parallelFor,
  parallelMap,
  spawn,
  supervise,
} from 'callboard';
import { explore, simulate } from 'callboard/testing';
import { defineWorkflow, openEngine } from 'callboard/workflow';
import { describe, expect, test } from 'vitest';
import { createActor, toPromise } from 'xstate';
import { failure, next, open } from '../support/dispatcher.ts';
import { application, folder, node } from '../support/process.ts';

const plain = (path) => new URL(`fixtures/plain/${path}`, import.meta.url);
const image = (name?) => fromModule(plain('image.js'), name);
const ALPHABET = 'abcdefghijklmnopqrstuvwxyz';

async function collect(values) {
  const all = [];
  for await (const value of values) all.push(value);
  return all;
}

describe.each(['thread', 'process'])('with isolation %s', (isolation) => {
  test('a plain export is dispatched, streamed, retried, cancelled and supervised', async () => {
    const dispatcher = open({ isolation, threads: 1 });
    expect(await dispatcher.dispatch(image(), 1)).toBe(2);
    expect(await dispatcher.dispatch(image('where'))).not.toEqual({ threadId: 0, pid: process.pid });
    expect(await collect(dispatcher.stream(image('countTo'), 3))).toEqual([1, 2, 3]);
    expect(await dispatcher.dispatch(image('flaky'), 0, { retry: { attempts: 2, backoff: 0 } })).toBe(2);
    const spinning = dispatcher.dispatch(image('spin'), undefined, { grace: Infinity });
    await next(spinning, 'progress');
    spinning.cancel();
    expect(await failure(spinning)).toMatchObject({ code: 'ERR_CANCELLED' });
    expect(await spawn(supervise(dispatcher), image('square'), 3, { restart: 'transient' }).task).toBe(9);
    expect(globalThis.imageLoads).toBeUndefined();
  });

  test('dispatching a generator faults once, and says what to do', async () => {
    const task = open({ isolation }).dispatch(image('countTo'), 1, { retry: { attempts: Infinity, backoff: 0 } });
    expect((await failure(task)).message).toMatch(/is a generator: use stream\(\) for ".*image#countTo"/);
  });
});

test('it runs in a statechart, a delegate, a background worker and a workflow', async () => {
  const [dispatcher, square] = [open(), image('square')];
  expect(await toPromise(createActor(fromJob(square, { scope: dispatcher }), { input: 2 }).start())).toBe(4);
  const delegate = createDelegate(dispatcher, square);
  expect(await delegate.endInvoke(delegate.beginInvoke(3))).toBe(9);
  const worker = createBackgroundWorker(dispatcher, square);
  const completed = next(worker, 'completed');
  worker.start(4);
  expect((await completed)[0].result).toBe(16);
  const flow = defineWorkflow('flow', (n, wf) => wf.dispatch(square, n));
  const engine = await openEngine(dispatcher, { store: join(folder(), 'runs.db'), workflows: [flow] });
  expect(await (await engine.start(flow, 5)).result()).toBe(25);
});

test('it is the body and the reducer of a loop, and still only threads import it', async () => {
  const dispatcher = open();
  const reduce = image('concat');
  expect(await parallelMap(dispatcher, [1, 2, 3], image('square'))).toEqual([1, 4, 9]);
  expect((await parallelFor(dispatcher, 0, 2_600, image('letter'), { reduce })).value).toBe(ALPHABET.repeat(100));
  expect((await parallelFor(dispatcher, 0, 0, image('letter'), { reduce })).value).toBeUndefined();
  expect(globalThis.imageLoads).toBeUndefined();
});

test.each([
  ['countTo', undefined, /must return one value, but ".*#countTo" is a generator/],
  ['letter', 'concatLater', /"reduce" must be a synchronous job, but ".*#concatLater" is not/],
  ['letter', 'missing', /has no export "missing"/],
])('a loop over %s with the reducer %s is refused', async (body, reducer, message) => {
  const loop = parallelFor(open(), 0, 9, image(body), { reduce: reducer && image(reducer) });
  expect((await failure(loop)).message).toMatch(message);
});

test('the replacement of a recycled thread imports the module before it has a job', async () => {
  const log = join(folder(), 'log');
  const dispatcher = open({ threads: 1, recycle: { jobs: 1 }, threadData: { descriptor: openSync(log, 'a') } });
  expect(await dispatcher.dispatch(fromModule(plain('preloaded.js')))).toBe('ran');
  await expect.poll(() => readFileSync(log, 'utf8'), { timeout: 60_000 }).toBe('loaded\nloaded\n');
});

test('only a function that declares two parameters gets the context', async () => {
  const dispatcher = open({ threads: 1 });
  expect(await dispatcher.dispatch(image('countArguments'), 0)).toBe(1);
  expect(await dispatcher.dispatch(image('optional'), 0)).toBe('default');
});

test('a module is named by URL or by path, and as an import would name it', async () => {
  const url = plain('image.js');
  expect(fromModule(url.href)).toBe(fromModule(fileURLToPath(url)));
  const dispatcher = open({ threads: 1 });
  expect(await dispatcher.dispatch(fromModule(plain('image'), 'square'), 2)).toBe(4);
  expect(await dispatcher.dispatch(fromModule(plain('typed.js'), 'half'), 2)).toBe(1);
});

test('a name tells modules apart, and is the same wherever the package is and however it is built', async () => {
  expect([image(), image('square'), fromModule(plain('other/image.js'))].map(({ name }) => name)).toEqual([
    'callboard/test/threads/fixtures/plain/image',
    'callboard/test/threads/fixtures/plain/image#square',
    'callboard/test/threads/fixtures/plain/other/image',
  ]);
  const app = application({
    'package.json': '{ "name": "shop", "type": "module" }',
    'dist/package.json': '{ "type": "commonjs" }',
    'main.js': `import { fromModule } from 'callboard';
      for (const path of ['./src/a/b.ts', './dist/a/b.js']) console.log(fromModule(import.meta.resolve(path)).name);`,
  });
  expect(await node(app, 'main.js')).toMatchObject({ stdout: 'shop/a/b\nshop/a/b\n' });
});

test.each([['./image.js'], ['sharp'], [undefined], [{}]])('the URL %j is refused at the call', (url) => {
  expect(() => fromModule(url)).toThrow(/"url" must be a whole URL or an absolute path, such as new URL/);
});

test('an export that cannot be a job faults with the reason', async () => {
  const dispatcher = open({ threads: 1 });
  for (const [path, name, message] of [
    ['image.js', 'resize', /image#resize" could not be loaded .* no export "resize" \(it exports: concat, /],
    ['image.js', 'call', /no export "call"/],
    ['image.js', 'width', /export "width" must be a function, but is 640/],
    ['typed.ts', 'default', /no function as its default export \(it exports: half\)/],
    ['../jobs.js', 'echo', /"echo" is a job already/],
    ['missing.js', 'default', /Cannot find module .*missing\.js/],
  ]) {
    const error = await failure(dispatcher.dispatch(fromModule(plain(path), name)));
    expect(error).toMatchObject({ code: 'ERR_JOB_LOAD', message: expect.stringMatching(message) });
  }
});

test('a second copy of the package knows that it is on a thread, though workerData is replaced', async () => {
  const app = application({
    'main.js': `import { createDispatcher, fromModule } from 'callboard';
      await createDispatcher().dispatch(fromModule('${plain('second-copy.js')}')).catch((e) => console.log(e.message));`,
  });
  expect((await node(app, 'main.js')).stdout).toMatch(/called on a dispatcher's own thread/);
});

describe('in a simulation', () => {
  test.each([false, true])('the run that imports is as the next, with globals: %s', async (globals) => {
    const [starting, other] = ['starting.js', 'other/image.js'].map((path) => fromModule(plain(`${path}?${globals}`)));
    const story = async () => {
      const lines = [];
      const scenario = (scope) => Promise.all([scope.dispatch(starting, 4), scope.dispatch(other, 4), scope.sleep(1)]);
      const result = await simulate(scenario, { seed: 7, globals, log: (line) => lines.push(line) });
      return { result, lines };
    };
    const stories = [];
    for (let run = 0; run < 2; run++) stories.push(await story());
    expect(stories[0].result).toEqual([40, 3, undefined]);
    expect(stories[0].lines.join('\n')).toContain('plain/starting');
    expect(stories[1]).toEqual(stories[0]);
  });

  test('streams, loops and errors are as on real threads, under any schedule', async () => {
    const scenario = async (scope) => {
      expect(await collect(scope.stream(image('countTo'), 2))).toEqual([1, 2]);
      expect((await parallelFor(scope, 0, 5, image('letter'), { reduce: image('concat') })).value).toBe('abcde');
      expect(await failure(scope.dispatch(image('missing')))).toMatchObject({ code: 'ERR_JOB_LOAD' });
      expect(await failure(parallelMap(scope, [1], image('width')))).toMatchObject({ code: 'ERR_JOB_LOAD' });
      expect(await failure(scope.dispatch(image('countTo'), 1))).toBeInstanceOf(TypeError);
    };
    expect(await explore(scenario, { runs: 30, seed: 1 })).toMatchObject({ runs: 30 });
  });

  test('a reducer combines many chunks in order, and its fault ends the loop', async () => {
    const loop = (reducer, to) =>
      simulate((scope) => parallelFor(scope, 0, to, image('slowLetter'), { reduce: image(reducer) }), { seed: 1 });
    expect((await loop('concat', 260)).value).toBe(ALPHABET.repeat(10));
    expect((await failure(loop('refusePairs', 1e9))).message).toMatch(/a and b do not go together/);
  });

  test('waitSync says that it cannot wait for the import', async () => {
    const run = simulate((scope) => scope.dispatch(image(), 1).waitSync(Infinity), { maxSteps: 100 });
    expect((await failure(run)).message).toMatch(/waitSync cannot wait for the import/);
  });
});
