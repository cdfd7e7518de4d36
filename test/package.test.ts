import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { copyProject, install, pack, succeed } from './support/package.ts';
import { folder, node, ROOT } from './support/process.ts';

const APP = {
  'package.json': '{ "type": "module" }',
  'jobs.js': `import { defineJob } from 'callboard';
    export const square = defineJob(import.meta.url, 'square', (n) => n * n);`,
  'main.js': `import { createDispatcher } from 'callboard';
    import { square } from './jobs.js';
    console.log(await createDispatcher().dispatch(square, 7));`,
};

test('the packed package is clean, typed, and runs a job by import and by require', { timeout: 600_000 }, async () => {
  const tarball = await pack(folder());
  await succeed(ROOT, 'npx', 'publint', '--strict', tarball);

  const app = folder({
    ...APP,
    'main.cjs': `require('callboard').createDispatcher().dispatch(require('./jobs.js').square, 8).then(console.log);`,
    'types.ts': readFileSync(join(ROOT, 'test/support/inference.ts')),
  });
  await install(app, '--omit=optional', tarball);
  expect(await node(app, 'main.js')).toMatchObject({ code: 0, stdout: '49\n', stderr: '' });
  expect(await node(app, 'main.cjs')).toMatchObject({ code: 0, stdout: '64\n' });
  expect(existsSync(join(app, 'node_modules/callboard/dist/runtime.js.map'))).toBe(true);
  const types = ['--types', 'node', '--typeRoots', join(ROOT, 'node_modules/@types')];
  const tsc = join(ROOT, 'node_modules/.bin/tsc');
  await succeed(app, tsc, '--noEmit', '--strict', '--module', 'nodenext', '--skipLibCheck', ...types, 'types.ts');
});

test('the package installs from a git URL and runs a job', { timeout: 1_200_000 }, async () => {
  const project = await copyProject(folder());
  await succeed(project, 'git', 'init', '-q');
  await succeed(project, 'git', 'add', '.');
  await succeed(project, 'git', '-c', 'user.name=test', '-c', 'user.email=test@example.com', 'commit', '-qm', 'Copy');
  const app = folder(APP);
  await install(app, '--omit=optional', `git+file://${project}`);
  expect(await node(app, 'main.js')).toMatchObject({ code: 0, stdout: '49\n' });
});
