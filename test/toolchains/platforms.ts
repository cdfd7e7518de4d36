import { readdirSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { start } from '../support/process.ts';
import { freePort } from '../support/server-process.js';
import { RECIPES } from './recipes.ts';
import { APPLICATION, definitions, helper, PRINTED, plain, RESULTS, USE_THREADS } from './sources.ts';

const SUPERVISED = `
import { createDispatcher, spawn, supervise } from 'callboard';
import { fragile, spin } from './fragile.js';

const dispatcher = createDispatcher();
const ref = spawn(supervise(dispatcher, { backoff: { initial: 1, max: 1 } }), fragile, undefined, { thread: 'dedicated' });
const codeOf = (task) => task.catch((error) => error.code);
console.log(await dispatcher.run((ctx) => ctx.sleep(1).then(() => 'slept')));
console.log(await ref.ask.count(), await codeOf(ref.ask.exit()), await ref.ask.count());
console.log(await codeOf(dispatcher.dispatch(spin, undefined, { timeout: 20, grace: 10_000 })));
await dispatcher.close();
`;
const FRAGILE = `
import process from 'node:process';
import { defineActor, defineJob } from 'callboard';

export const fragile = defineActor(import.meta.url, 'fragile', () => {
  let count = 0;
  return { count: () => String(++count), exit: () => process.exit(1) };
});
export const spin = defineJob(import.meta.url, 'spin', (_, ctx) => {
  for (;;) ctx.throwIfCancelled();
});
`;
const PLAIN = `
import { createDispatcher, fromModule, spawn } from 'callboard';
import { counter } from './jobs.js';

const scale = fromModule(import.meta.resolve('./plain.js'), 'scale');
const threadData = { factor: 10 };
console.log(String((await createDispatcher({ threadData }).dispatch(scale, 2))[0]));
const isolation = 'process';
const attempts = [() => createDispatcher({ isolation }), () => spawn(createDispatcher(), counter, undefined, { isolation }).task];
for (const attempt of attempts) await (async () => attempt())().catch((error) => console.log(error.message));
`;
const WORKFLOW = `
import { createDispatcher } from 'callboard';
import { defineWorkflow, openEngine } from 'callboard/workflow';
import { double } from './jobs.js';

const flow = defineWorkflow('flow', async (_, wf) => {
  await Promise.race([wf.receive('ok'), wf.sleep(1)]);
  await wf.step('ask', () => engine.send(wf.id, 'ok', 21));
  return (await wf.dispatch(double, await wf.receive('ok', { timeout: 20_000 }))).value;
});
const engine = await openEngine(createDispatcher(), { store: 'runs.db', workflows: [flow] });
console.log(String(await (await engine.start(flow)).result()));
await engine.close();
`;

const CHART = `
import { createDispatcher } from 'callboard';
import { defineWorkflow, openEngine } from 'callboard/workflow';
import { createMachine } from 'xstate';

const states = { waiting: { after: { 1: 'done' } }, done: { type: 'final' } };
const flow = defineWorkflow('flow', createMachine({ initial: 'waiting', states, output: 42 }));
const engine = await openEngine(createDispatcher(), { store: 'runs.db', workflows: [flow] });
console.log(String(await (await engine.start(flow)).result()));
await engine.close();
`;

const NEXT = {
  'package.json': { type: 'module' },
  'next.config.js': RECIPES['next.config.js'],
  'jobs/helper.js': helper(),
  'jobs/jobs.js': definitions(),
  'app/run/route.js': `import { createDispatcher, spawn } from 'callboard';
    import { counter, double } from '../../jobs/jobs.js';
    export async function GET() {${USE_THREADS}  return Response.json(results);
    }`,
};

export function testPlatforms(bench) {
  /** The program in the maker's package for this kind of machine. */
  const program = (scope, path) => bench.tool(`${scope}/${readdirSync(bench.tool(scope))[0]}/${path}`);
  const RUNTIMES = {
    Bun: () => [program('@oven', 'bin/bun'), '--no-install'],
    Deno: () => [program('@deno', 'deno'), 'run', '--allow-all', '--node-modules-dir=manual'],
  };

  describe.each(Object.keys(RUNTIMES))('%s', (name) => {
    const run = (files) => bench.project({ ...APPLICATION, ...files }).run(...RUNTIMES[name](), 'main.js');

    test('runs a job, and an actor whose thread has been idle', async () => {
      expect(await run({})).toMatchObject({ ...PRINTED, stderr: '' });
    });

    test('runs a task, restarts an actor whose thread has ended, stops a busy job, and exits', async () => {
      const stdout = 'slept\n1 ERR_THREAD_CRASHED 1\nERR_TIMEOUT\n';
      expect(await run({ 'main.js': SUPERVISED, 'fragile.js': FRAGILE })).toMatchObject({ code: 0, stdout });
    });

    test('runs a plain export with perThread, and says that it cannot have processes', async () => {
      const stdout = expect.stringMatching(/^40\n(.*isolation 'process' needs Node.*\n){2}$/);
      expect(await run({ 'main.js': PLAIN, 'plain.js': plain() })).toMatchObject({ code: 0, stdout });
    });

    test('runs a statechart as a workflow on a file', async () => {
      expect(await run({ 'main.js': CHART })).toMatchObject({ code: 0, stdout: '42\n' });
    });

    test('runs a function as a workflow on a file, or says what it lacks', async () => {
      const refused = { code: 1, stderr: expect.stringContaining('needs the promiseHooks') };
      expect(await run({ 'main.js': WORKFLOW })).toMatchObject(name === 'Bun' ? refused : { code: 0, stdout: '42\n' });
    });
  });

  test('Next.js runs a job and an actor from a route handler, in its standalone output', {
    timeout: 600_000,
  }, async () => {
    const project = bench.project(NEXT, { isApart: true });
    await project.add('next', 'react', 'react-dom');
    await project.build('node_modules/next/dist/bin/next', 'build');
    const env = { HOSTNAME: '127.0.0.1', PORT: String(await freePort()), NEXT_TELEMETRY_DISABLED: '1' };
    const server = start(process.execPath, ['server.js'], { cwd: project.deploy('.next/standalone'), env });
    await server.printed(/Ready/);
    const response = await fetch(`http://127.0.0.1:${env.PORT}/run`);
    expect(await response.text(), server.output.stderr).toBe(JSON.stringify(RESULTS));
    expect(server.output.stderr).toBe('');
  });
}
