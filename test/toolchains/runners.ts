import { describe, expect, test } from 'vitest';
import {
  definitions,
  helper,
  IN_PROCESS,
  mainWithProcess,
  PRINTED,
  plain,
  RESULTS,
  USE_THREADS,
  useProcess,
} from './sources.ts';

const BY_PATH = "__dirname + '/plain.js'";

const spec = (jobs, type = '', url = BY_PATH) => `
import { readFile } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { createDispatcher, fromModule, spawn } from 'callboard';
import { explore, simulate, withLatency } from 'callboard/testing';
import { defineWorkflow, openEngine } from 'callboard/workflow';
import { counter, double, fail } from '${jobs}';

test('threads', async () => {${USE_THREADS}  expect(results).toStrictEqual(${JSON.stringify(RESULTS)});
}, 100_000);

test('a plain export in a process, and in a simulation', async () => {${useProcess(url, !!type)}
  expect(inProcess).toEqual(${JSON.stringify(IN_PROCESS)});
  const twice = fromModule((${url}).toString().replace('plain.js', 'helper.js'), 'twice');
  expect(await simulate((scope) => scope.dispatch(twice, 2))).toBe(4);
}, 100_000);

test('an error from a thread', async () => {
  const dispatcher = createDispatcher();
  const error = await dispatcher.dispatch(fail).catch((error) => error);
  expect([error instanceof RangeError, error.message]).toEqual([true, 'Too far.']);
  expect(error.stack).toMatch(/jobs.[jt]s:8:/);
  await dispatcher.close();
}, 100_000);

test('explore', async () => {
  const racing = explore(async (scope) => {
    let total = 0;
    const add = () => scope.run(async (ctx) => {
      const before = total;
      await ctx.sleep(0);
      total = before + 1;
    });
    await Promise.all([add(), add()]);
    expect(total).toBe(2);
  });
  await expect(racing).rejects.toMatchObject({ name: 'ExplorationError' });

  const real = [setTimeout, Date];
  const plain = explore(async (scope) => {
    const [start, uptime] = [Date.now(), performance.now()];
    await new Promise((resolve) => setTimeout(resolve, 86_400_000));
    await sleep(1_000);
    expect([new Date().getTime() - start, performance.now() - uptime]).toEqual([86_401_000, 86_401_000]);
    const read = withLatency(scope, (path${type && ': string'}) => readFile(path));
    await Promise.all([read('package.json'), read('package.json')]);
  }, { globals: true, runs: 20 });
  expect(await plain).toMatchObject({ runs: 20, blindSpots: [] });
  const stray = explore(() => void sleep(1).then(() => Promise.reject('stray')), { globals: true });
  await expect(stray).rejects.toMatchObject({ cause: 'stray', trace: expect.stringMatching(/is set .* at all.test..s:\\d+/) });
  expect([setTimeout === real[0], Date === real[1]]).toEqual([true, true]);
}, 100_000);

test('a workflow on a file, with values that Node has made in its own realm', async () => {
  const flow = defineWorkflow('flow', async (_${type && ': undefined'}, wf) => [
    await wf.dispatch(double, 21),
    await wf.step('values', () => structuredClone({ list: [new Date(0)], map: new Map([[1, 2]]) })),
    await wf.step('buffer', () => Buffer.from('hi')),
    await wf.step('missing', () => readFile('missing')).catch((error) => [error instanceof Error, error.code]),
    await Promise.race([wf.receive('never'), wf.sleep(1)]),
  ]);
  const dispatcher = createDispatcher();
  const engine = await openEngine(dispatcher, { store: 'runs.db', workflows: [flow] });
  expect(await (await engine.start(flow, undefined)).result()).toStrictEqual([
    { value: 42, isMainThread: false },
    { list: [new Date(0)], map: new Map([[1, 2]]) },
    Buffer.from('hi'),
    [true, 'ENOENT'],
    undefined,
  ]);
  await engine.close();
  await dispatcher.close();
}, 100_000);
`;

const TYPED = {
  'helper.ts': helper(': number'),
  'jobs.ts': definitions({ self: '__filename', helper: './helper', type: ': number' }),
  'plain.ts': plain({ helper: './helper', type: ': number' }),
  'tsconfig.json': {
    compilerOptions: { module: 'commonjs', target: 'es2022', strict: true, esModuleInterop: true, skipLibCheck: true },
  },
};

const JEST = {
  Babel: {
    'package.json': { jest: { moduleNameMapper: { '^@/(.*)': '<rootDir>/$1' } } },
    'babel.config.json': { presets: [['@babel/preset-env', { targets: { node: 'current' } }]] },
    'helper.js': helper(),
    'jobs.js': definitions({ self: '__filename', helper: '@/helper' }),
    'plain.js': plain({ helper: '@/helper' }),
    'all.test.js': spec('./jobs'),
  },
  'ts-jest': { ...TYPED, 'package.json': { jest: { preset: 'ts-jest' } }, 'all.test.ts': spec('./jobs', 'typed') },
};

export function testRunners(bench) {
  describe.each(['jest-29', 'jest'])('%s', (jest) => {
    test.each(Object.keys(JEST))('with %s runs jobs, actors, explore and a workflow on a file', async (kind) => {
      const project = bench.project(JEST[kind], { sqlite: true });
      const ended = await project.node(bench.tool(`${jest}/bin/jest.js`), `--cacheDirectory=${project.path}/cache`);
      expect(ended).toMatchObject({ code: 0, stderr: expect.stringContaining('5 passed') });
      expect(ended.stderr).not.toMatch(/Warning|did not exit/);
    });
  });

  describe('Vitest', () => {
    const files = (plugins) => ({
      'package.json': { type: 'module' },
      'vitest.config.js': `import callboard from 'callboard/plugin';
        export default { plugins: [${plugins}], resolve: { alias: { '@': process.cwd() } },
          test: { globals: true, alias: { '~factor': process.cwd() + '/factor.js' } } };`,
      'factor.js': 'export default 2;',
      'helper.js': "import factor from '~factor'; export const twice = (n) => factor * n;",
      'jobs.js': definitions({ helper: '@/helper' }),
      'plain.js': plain({ helper: '@/helper' }),
      'all.test.js': spec('./jobs', '', "new URL('./plain.js', import.meta.url)"),
    });
    const vitest = (plugins) =>
      bench.project(files(plugins), { sqlite: true }).node(bench.tool('vitest/vitest.mjs'), 'run');

    test('with the plugin lets a thread resolve aliases and names with no extension', async () => {
      expect(await vitest('callboard.vite()')).toMatchObject({ code: 0, stdout: expect.stringContaining('5 passed') });
    });

    test('without it, the error names it', async () => {
      expect(await vitest('')).toMatchObject({ code: 1, stderr: expect.stringContaining('"callboard/plugin"') });
    });
  });

  test('ts-node loads a job module and its helper, on a thread and in a process', async () => {
    const project = bench.project({ ...TYPED, 'main.ts': mainWithProcess('./jobs', BY_PATH) });
    expect(await project.node(bench.tool('.bin/ts-node'), 'main.ts')).toMatchObject(PRINTED);
  });
}
