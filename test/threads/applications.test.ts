import { buildSync } from 'esbuild';
import { expect, test } from 'vitest';
import { open } from '../support/dispatcher.js';
import { need } from '../support/optional.js';
import { application, node, run } from '../support/process.js';
import { double } from './fixtures/typed-jobs.js';

const IMPORT = "import { createDispatcher, defineJob } from 'callboard';";
const jobs = (body = '(n) => n * 2') => `${IMPORT} export const job = defineJob(import.meta.url, 'job', ${body});`;
const PRINT = 'console.log(await createDispatcher({ idleTimeout: Infinity }).dispatch(job, 21));';
const main = (module = './jobs.js', rest = PRINT) => `${IMPORT} import { job } from '${module}'; ${rest}`;
const typed = { 'jobs.ts': jobs('(n: number): number => n * 2'), 'main.ts': main('./jobs.ts') };
const ANSWER = { code: 0, stdout: '42\n' };

test.each([
  ['at once', undefined],
  ['after a sleep', 'async (n, ctx) => { await ctx.sleep(200); return n * 2; }'],
  ['and leaves a timer', '(n) => { setInterval(() => {}, 1000); return n * 2; }'],
])('W3: a script that never closes prints and exits when its job returns %s', async (_, body) => {
  const app = application({ 'jobs.js': jobs(body), 'main.js': main() });
  expect(await node(app, 'main.js')).toMatchObject({ ...ANSWER, stderr: '' });
});

test('W3: idle threads do not hold the process, and hold it again once they have work', async () => {
  const rest = `createDispatcher({ minThreads: 1 });
    const dispatcher = createDispatcher();
    await dispatcher.dispatch(job, 0);
    setTimeout(() => dispatcher.dispatch(job, 21).then(console.log), 50);`;
  const app = application({
    'jobs.js': jobs('(n, ctx) => ctx.sleep(100).then(() => n * 2)'),
    'main.js': main(undefined, rest),
  });
  expect(await node(app, 'main.js')).toMatchObject(ANSWER);
});

test('W3: neither end of the channel polls while a job sleeps or the pool is idle', async () => {
  // Polling shows as turns of the event loop, which can be counted however loaded the machine is.
  const turns = `import { createHook } from 'node:async_hooks';
    export async function turnsDuring(wait) {
      let count = 0;
      const hook = createHook({ init: () => void count++ }).enable();
      await wait();
      hook.disable();
      return count;
    }`;
  const use = "import { turnsDuring } from './turns.js';";
  const rest = `${use} const dispatcher = createDispatcher();
    await dispatcher.dispatch(job, 0);
    let onThread;
    const waiting = await turnsDuring(async () => (onThread = await dispatcher.dispatch(job, 500)));
    console.log(Math.max(onThread, waiting, await turnsDuring(() => dispatcher.sleep(500))));`;
  const body = jobs('(ms, ctx) => turnsDuring(() => ctx.sleep(ms))');
  const app = application({ 'turns.js': turns, 'jobs.js': use + body, 'main.js': main(undefined, rest) });
  expect(Number.parseInt((await node(app, 'main.js')).stdout, 10)).toBeLessThan(60);
});

test('the lines that a job logs before it throws all appear', async () => {
  const body = "() => { console.log('a'); console.error('b'); console.log('c'); throw new Error('end'); }";
  const rest = `const dispatcher = createDispatcher();
    await dispatcher.dispatch(job).catch((error) => console.log(error.message));
    await dispatcher.close();`;
  const app = application({ 'jobs.js': jobs(body), 'main.js': main(undefined, rest) });
  expect(await node(app, 'main.js')).toMatchObject({ code: 0, stdout: 'a\nc\nend\n', stderr: 'b\n' });
});

test('a job in the main script works behind isMainThread', async () => {
  const script = `import { isMainThread } from 'node:worker_threads'; ${jobs()} if (isMainThread) { ${PRINT} }`;
  expect(await node(application({ 'main.js': script }), 'main.js')).toMatchObject(ANSWER);
});

test('a job in an unguarded main script gives an error that names the guard', async () => {
  const ended = await node(application({ 'main.js': jobs() + PRINT }), 'main.js');
  expect(ended).toMatchObject({ code: 1, stderr: expect.stringMatching(/JobLoadError.*isMainThread/) });
});

test.each([
  ['its command', ['node_modules/tsx/dist/cli.mjs']],
  ['--import', ['--import', 'tsx']],
])('a TypeScript job works under tsx by %s', async (_, flags) => {
  expect(await node(application(typed, ['tsx']), ...flags, 'main.ts')).toMatchObject(ANSWER);
});

test('a TypeScript job works under Vitest', async () => {
  expect(await open().dispatch(double, 21)).toBe(42);
});

test('a TypeScript job works under Vitest without tsx', async () => {
  const spec = `import { test } from 'vitest'; ${main('./jobs.ts', `test('job', async () => { ${PRINT} });`)}`;
  const config = 'export default { test: { testTimeout: 0, server: { deps: { external: [/dist/] } } } };';
  const app = application({ ...typed, 'job.test.ts': spec, 'vitest.config.js': config }, ['vitest']);
  const ended = await node(app, 'node_modules/vitest/vitest.mjs', 'run');
  expect(ended).toMatchObject({ code: 0, stdout: expect.stringContaining('42') });
});

test("a TypeScript job works under Node's type stripping", async () => {
  expect(await run(await need('a newer Node'), ['main.ts'], { cwd: application(typed) })).toMatchObject(ANSWER);
});

test('a TypeScript job with no loader gives an error that names the fix', async () => {
  const script = `${IMPORT} const job = defineJob(new URL('./jobs.ts', import.meta.url), 'job', () => {}); ${PRINT}`;
  const flags = process.features.typescript ? ['--no-experimental-strip-types'] : [];
  const ended = await node(application({ ...typed, 'main.js': script }), ...flags, 'main.js');
  expect(ended).toMatchObject({ code: 1, stderr: expect.stringMatching(/JobLoadError.*Install tsx/) });
});

test('a CommonJS application works', async () => {
  const app = application({
    'jobs.cjs': "module.exports = { job: require('callboard').defineJob(__filename, 'job', (n) => n * 2) };",
    'main.cjs': "require('callboard').createDispatcher().dispatch(require('./jobs.cjs').job, 21).then(console.log);",
  });
  expect(await node(app, 'main.cjs')).toMatchObject(ANSWER);
});

test('an esbuild bundle works with the jobs as an entry of their own', async () => {
  const app = application(typed);
  buildSync({
    absWorkingDir: app,
    entryPoints: ['main.ts', 'jobs.ts'],
    outdir: 'out',
    bundle: true,
    splitting: true,
    format: 'esm',
    platform: 'node',
    external: ['callboard'],
  });
  expect(await node(app, 'out/main.js')).toMatchObject(ANSWER);
});

test.each([
  ['--max-old-space-size=256', ['main.js']],
  ['--inspect=127.0.0.1:0', ['main.js']],
  ['--input-type=module', ['-e', main()]],
])('threads start in a process that has %s', async (flag, rest) => {
  expect(await node(application({ 'jobs.js': jobs(), 'main.js': main() }), flag, ...rest)).toMatchObject(ANSWER);
});

test('a program that only dispatches loads XState neither on its main thread nor on the others', async () => {
  const probe = `import { createRequire } from 'node:module';
    const hasXState = () => Object.keys(createRequire(import.meta.url).cache).some((file) => file.includes('xstate'));`;
  const rest = `${probe} import { parallelMap, taskMachine } from 'callboard';
    const dispatcher = createDispatcher({ threads: 1 });
    const [onThread] = await parallelMap(dispatcher, [0], job);
    console.log(onThread, hasXState(), taskMachine.id, hasXState());`;
  const app = application({ 'jobs.js': probe + jobs('hasXState'), 'main.js': main(undefined, rest) });
  expect(await node(app, 'main.js')).toMatchObject({ code: 0, stdout: 'false false task true\n' });
});
