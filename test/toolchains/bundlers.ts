import { readdirSync, symlinkSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { need } from '../support/optional.ts';
import { node, ROOT, run } from '../support/process.ts';
import {
  APPLICATION,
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

/** Each gives a script that bundles main.js as `file`, with the plugins that `PLUGINS` has. */
const BUILDS = {
  esbuild: ({ format, minify, file, external }) => `
    import { build } from 'esbuild';
    await build({ entryPoints: ['main.js'], bundle: true, platform: 'node', format: '${format}', minify: ${minify},
      sourcemap: true, outfile: 'out/${file}', external: ${external}, plugins: PLUGINS });`,
  webpack: ({ format, minify, file, external }) => `
    import webpack from 'webpack';
    const module = ${format === 'esm'};
    webpack({ mode: '${minify ? 'production' : 'development'}', target: 'node', entry: './main.js', devtool: 'source-map',
      externals: ${external}, externalsType: module ? 'module' : 'commonjs', experiments: { outputModule: module },
      output: { path: process.cwd() + '/out', filename: '${file}', module }, plugins: PLUGINS,
    }, (error, stats) => {
      if (error || stats.hasErrors() || (PLUGINS.length && stats.hasWarnings())) throw error ?? new Error(stats.toString());
    });`,
  rollup: ({ format, minify, file, external }) => `
    import commonjs from '@rollup/plugin-commonjs';
    import { nodeResolve } from '@rollup/plugin-node-resolve';
    import terser from '@rollup/plugin-terser';
    import { rollup } from 'rollup';
    const plugins = [...PLUGINS, nodeResolve({ exportConditions: ['node'] }), commonjs(), ${minify} && terser()];
    const bundle = await rollup({ input: 'main.js', external: ${external}, plugins });
    await bundle.write({ file: 'out/${file}', format: '${format}', sourcemap: true });`,
  rolldown: ({ format, minify, file, external }) => `
    import { build } from 'rolldown';
    await build({ input: 'main.js', platform: 'node', external: ${external}, plugins: PLUGINS,
      output: { file: 'out/${file}', format: '${format}', minify: ${minify}, sourcemap: true } });`,
  vite: ({ format, minify, file }) => `
    import { build } from 'vite';
    await build({ logLevel: 'warn', plugins: PLUGINS, build: { ssr: 'main.js', outDir: 'out', minify: ${minify},
      sourcemap: true, rollupOptions: { output: { format: '${format}', entryFileNames: '${file}' } } } });`,
};

const WHOLE = {
  ...APPLICATION,
  'jobs/text.js': `
    import * as callboard from 'callboard';
    import { defineJob as job } from 'callboard';
    import { Refused } from '../refused.js';
    const here = import.meta.url;
    const timed = (url, name, body) => job(url, name, body);
    export const quoted = job(here, 'quoted', () => "defineJob(import.meta.url, 'kept')");
    export const square = timed(import.meta.url, 'square', (n) => n * n);
    export const refuse = callboard.defineJob(
      import.meta.url,
      'refuse',
      () => Promise.reject(new Refused('No.')),
    );`,
  'jobs/legacy.cjs': "exports.next = require('callboard').defineJob(__filename, 'next', (n) => n + 1);",
  'package.json': { name: 'shop', type: 'module' },
  'plain.js': plain(),
  'pool/starting.cjs': 'module.exports = Promise.resolve((n) => -n);',
  'pool/named.cjs': `const { workerData } = require('node:worker_threads');
    module.exports = Object.assign(() => workerData, { next: (n) => n + 1 });`,
  'pool/index.cjs': `const { fromModule } = require('callboard');
    const file = require.resolve(
      './named.cjs',
    );
    module.exports = [fromModule(file), fromModule(require.resolve('./named.cjs'), 'next')];`,
  'refused.js': `
    import { registerError } from 'callboard';
    export class Refused extends Error {}
    registerError(Refused);`,
  'main.js': `
    import { createDispatcher, fromModule, parallelMap, spawn } from 'callboard';
    import { defineWorkflow, openEngine } from 'callboard/workflow';
    import { counter, double, fail } from './jobs.js';
    import legacy from './jobs/legacy.cjs';
    import { quoted, refuse, square } from './jobs/text.js';
    import pooled from './pool/index.cjs';
    import { Refused } from './refused.js';

    async function more() {${useProcess("new URL('./plain.js', import.meta.url)")}
      const dispatcher = createDispatcher({ threadData: 'data' });
      const plainJobs = [fromModule(import.meta.resolve('./pool/starting.cjs')), ...pooled];
      const flow = defineWorkflow('flow', (n, wf) => wf.dispatch(square, n));
      const engine = await openEngine(dispatcher, { store: 'runs.db', workflows: [flow] });
      const found = {
        inProcess,
        plain: await Promise.all(plainJobs.map(async (job) => [job.name, await dispatcher.dispatch(job, 1)])),
        stored: await (await engine.start(flow, 5)).result(),
        squares: await parallelMap(dispatcher, [1, 2, 3], square),
        next: await dispatcher.dispatch(legacy.next, 1),
        quoted: await dispatcher.dispatch(quoted),
        isRefused: await dispatcher.dispatch(refuse).catch((error) => error instanceof Refused),
        place: await dispatcher.dispatch(fail).catch((error) => error.stack.split('\\n')[1]),
      };
      await engine.close();
      await dispatcher.close();
      return found;
    }
    async function main() {${USE_THREADS}  console.log(JSON.stringify({ results, ...(await more()) }));
    }
    main();`,
};

const WITH_PISCINA = {
  ...APPLICATION,
  'worker.js':
    "import { isWorkerThread, workerData } from 'piscina'; export default () => [isWorkerThread, workerData];",
  'main.js': `import { fromModule } from 'callboard';
    ${APPLICATION['main.js'].replace('main();', '')}
    const job = fromModule(new URL('worker.js', import.meta.url));
    main().then(async () => console.log(String(await createDispatcher({ threadData: 'data' }).dispatch(job))));`,
};

export function testBundlers(bench) {
  async function bundle(bundler, files, { format, minify = false, plugin = true, external = [] }) {
    const file = format === 'esm' ? 'main.mjs' : 'main.cjs';
    const script = `import callboard from 'callboard/plugin';
      const PLUGINS = ${plugin ? `[callboard.${bundler}()]` : '[]'};
      ${BUILDS[bundler]({ format, minify, file, external: JSON.stringify(external) })}`;
    const project = bench.project({ ...files, 'build.mjs': script });
    symlinkSync(`${ROOT}/node_modules/piscina`, `${project.path}/node_modules/piscina`);
    await project.build('build.mjs');
    return { project, file };
  }

  describe.each(Object.keys(BUILDS))('%s with the plugin', (bundler) => {
    test.each([
      ['esm', false],
      ['esm', true],
      ['cjs', false],
      ['cjs', true],
    ])(
      'to %s, minified: %s, runs jobs, actors, loops and a workflow on a file, deployed alone',
      async (format, minify) => {
        const { project, file } = await bundle(bundler, WHOLE, { format, minify });
        const ended = await run(await need('a newer Node'), [file], { cwd: project.deploy('out') });
        expect(ended).toMatchObject({ code: 0, stderr: expect.not.stringContaining('CallboardWarning') });
        expect(JSON.parse(ended.stdout)).toEqual({
          results: RESULTS,
          inProcess: IN_PROCESS,
          plain: [
            ['shop/pool/starting', -1],
            ['shop/pool/named', 'data'],
            ['shop/pool/named#next', 2],
          ],
          stored: 25,
          next: 2,
          squares: [1, 4, 9],
          quoted: "defineJob(import.meta.url, 'kept')",
          isRefused: true,
          place: expect.stringMatching(/jobs\.js:8:/),
        });
      },
    );
  });

  test.each(['esbuild', 'webpack', 'rolldown'])('%s with the plugin may leave Callboard out', async (bundler) => {
    const { project, file } = await bundle(bundler, WITH_PISCINA, { format: 'cjs', external: ['callboard'] });
    expect(await project.node(`out/${file}`)).toMatchObject({ code: 0, stdout: `${PRINTED.stdout}true,data\n` });
  });

  test('webpack with ts-loader finds no type error in what the plugin adds to job modules', async () => {
    const project = bench.project({
      'tsconfig.json': {
        compilerOptions: {
          module: 'esnext',
          moduleResolution: 'bundler',
          target: 'es2022',
          strict: true,
          noUnusedLocals: true,
          skipLibCheck: true,
          types: ['node'],
        },
      },
      'helper.ts': helper(': number'),
      'jobs.ts': definitions({ helper: './helper', type: ': number' }),
      'more.ts': `import { fileURLToPath } from 'node:url';
        import { defineJob } from 'callboard';
        export * from './jobs';
        const __filename = fileURLToPath(import.meta.url);
        const here: URL = new URL(import.meta.url);
        export const byPath = defineJob(__filename, 'byPath', () => 1);
        export const byUrl = defineJob(here, 'byUrl', () => 2);`,
      'plain.ts': plain({ helper: './helper', type: ': number' }),
      'main.ts': `import { join } from 'node:path';${mainWithProcess('./more', "join(__dirname, 'plain.js')")}`,
      'build.mjs': `import callboard from 'callboard/plugin';
        import webpack from 'webpack';
        webpack({ mode: 'production', target: 'node', entry: './main.ts', resolve: { extensions: ['.ts', '.js'] },
          module: { rules: [{ test: /\\.ts$/, use: 'ts-loader' }] }, plugins: [callboard.webpack()],
        }, (error, stats) => {
          if (error || stats.hasErrors()) throw error ?? new Error(stats.toString('errors-only'));
        });`,
    });
    await project.build('build.mjs');
    expect(await node(project.deploy('dist'), 'main.js')).toMatchObject(PRINTED);
  });

  test("a deployment that lacks the plugin's file is told so", async () => {
    const { project, file } = await bundle('esbuild', APPLICATION, { format: 'esm' });
    const name = readdirSync(`${project.path}/out`).find((name) => /^callboard-.*js$/.test(name));
    await project.run('rm', `out/${name}`);
    expect(await project.node(`out/${file}`)).toMatchObject({ code: 1, stderr: expect.stringContaining(name) });
  });

  describe('with no plugin', () => {
    const NAMED = { code: 1, stderr: expect.stringMatching(/Error]?: .*"callboard\/plugin"/) };

    test.each([
      ['esbuild', 'esm', []],
      ['esbuild', 'cjs', []],
      ['esbuild', 'esm', ['callboard']],
      ['rolldown', 'esm', []],
      ['vite', 'esm', []],
    ])('%s to %s, leaving out %j, fails with an error that names it', async (bundler, format, external) => {
      const { project, file } = await bundle(bundler, APPLICATION, { format, plugin: false, external });
      expect(await project.node(`out/${file}`)).toMatchObject(NAMED);
    });

    test.each([[[]], [['callboard']]])('webpack, leaving out %j, warns where it was built', async (external) => {
      const options = { format: 'cjs', minify: true, plugin: false, external };
      const { project, file } = await bundle('webpack', APPLICATION, options);
      const warned = expect.stringMatching(/CallboardWarning: .*"callboard\/plugin"/);
      expect(await project.node(`out/${file}`)).toMatchObject({ ...PRINTED, stderr: warned });
      if (external.length === 0) expect(await node(project.deploy('out'), file)).toMatchObject(NAMED);
    });
  });
}
