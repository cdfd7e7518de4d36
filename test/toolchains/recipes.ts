// The recipes of the manual, as they stand there.

import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { node, ROOT } from '../support/process.ts';
import { APPLICATION, PRINTED } from './sources.ts';

const page = readFileSync(join(ROOT, 'docs/toolchains.md'), 'utf8');
export const RECIPES = Object.fromEntries(
  [...page.matchAll(/^```js\n\/\/ (\S+)\n(.*?)^```/gms)].map(([, name, code]) => [name, code]),
);

const RUN_WEBPACK = `import webpack from 'webpack';
  import config from './webpack.config.js';
  webpack(config, (error, stats) => (process.exitCode = error || stats.hasErrors() ? 1 : 0));`;

export function testRecipes(bench) {
  test.each([
    ['vite.config.js', '.bin/vite', 'build'],
    ['webpack.config.js', undefined, 'run-webpack.js'],
    ['esbuild.js', undefined, 'esbuild.js'],
    ['rollup.config.js', '.bin/rollup', '-c'],
    ['rolldown.config.js', '.bin/rolldown', '-c'],
  ])('%s makes a folder that runs alone', async (name, tool, argument) => {
    const project = bench.project({ ...APPLICATION, [name]: RECIPES[name], 'run-webpack.js': RUN_WEBPACK });
    await project.build(...(tool ? [bench.tool(tool)] : []), argument);
    expect(await node(project.deploy('dist'), 'main.js')).toMatchObject(PRINTED);
  });

  test('vitest.config.js lets a thread import a name with no extension', async () => {
    const project = bench.project({
      ...APPLICATION,
      'vitest.config.js': RECIPES['vitest.config.js'],
      'jobs.js': APPLICATION['jobs.js'].replace('./helper.js', './helper'),
      'main.test.js': `import { createDispatcher } from 'callboard';
        import { expect, test } from 'vitest';
        import { double } from './jobs';
        test('job', async () => expect((await createDispatcher().dispatch(double, 2)).value).toBe(4), 100_000);`,
    });
    expect(await project.node(bench.tool('vitest/vitest.mjs'), 'run')).toMatchObject({ code: 0 });
  });
}
