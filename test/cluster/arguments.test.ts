import { cpSync, mkdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { connectCluster, serveJobs } from 'callboard/cluster';
import { simulate } from 'callboard/testing';
import { expect, test } from 'vitest';
import { failure, open } from '../support/dispatcher.ts';
import { freePort, usePostgres } from '../support/postgres.ts';
import { folder, node, ROOT } from '../support/process.ts';
import { echo, numbers } from './fixtures/jobs.js';
import { client } from './rig.ts';

const postgres = usePostgres();
const nowhere = async (scheme) => `${scheme}://127.0.0.1:${await freePort()}`;

test.for([undefined, 7, 'hush', 'mysql://me:hush@[', 'postgres://me:hush@127.0.0.1:port/db', 'redis://:hush#@['])(
  'the wrong URL %s is refused at the call, and not shown',
  (url) => {
    const refusal = /^"url" must be a URL that starts with postgres:(?!.*hush)/;
    expect(() => connectCluster(open(), { url })).toThrow(refusal);
    expect(() => serveJobs(open(), { url, jobs: [echo] })).toThrow(refusal);
  },
);

test('a bad option of a server is named at the call', async () => {
  const url = await nowhere('postgres');
  const bad = [
    [{ jobs: undefined }, /"jobs" must be/],
    [{ jobs: ['echo'] }, /"jobs\[0\]" must be/],
    [{ jobs: [numbers] }, /generator/],
    [{ jobs: [echo, { ...echo }] }, /two named "echo"/],
    [{ concurrency: 0 }, /"concurrency" must be/],
    [{ lease: Infinity }, /"lease" must be/],
    [{ url: `${url}?schema=a-b` }, /"schema" must be/],
  ];
  for (const [options, words] of bad) expect(() => serveJobs(open(), { url, jobs: [echo], ...options })).toThrow(words);
});

test('a bad argument of a dispatch is named at the call', async () => {
  const cluster = await client(await postgres.database());
  expect(() => cluster.dispatch('echo')).toThrow(/"job" must be/);
  expect(() => cluster.dispatch(numbers)).toThrow(/generator/);
  expect(() => cluster.dispatch(echo, 1, { priority: 0.5 })).toThrow(RangeError);
  expect(() => cluster.dispatch(echo, 1, { transfer: [] })).toThrow(/Unknown option "transfer"/);
});

test('a simulation refuses a cluster and a server', async () => {
  const url = await nowhere('postgres');
  for (const begin of [(scope) => connectCluster(scope, { url }), (scope) => serveJobs(scope, { url, jobs: [echo] })]) {
    const code = await simulate(async (scope) => (await failure((async () => begin(scope))())).code, { seed: 1 });
    expect(code).toBe('ERR_NONDETERMINISM');
  }
});

/** What a connection to a closed port prints, in an application that has only these peers. */
async function connectWith(scheme, peers, files = {}) {
  const app = folder({
    ...files,
    'main.mjs': `import { createDispatcher } from 'callboard';
      import { connectCluster } from 'callboard/cluster';
      await connectCluster(createDispatcher(), { url: process.argv[2] }).catch((e) => console.log(e.code, e.message));`,
  });
  // A copy, since through a link it would find the checkout's packages.
  mkdirSync(join(app, 'node_modules'), { recursive: true });
  for (const name of ['dist', 'package.json'])
    cpSync(join(ROOT, name), join(app, 'node_modules/callboard', name), { recursive: true });
  for (const name of ['xstate', 'eventemitter3', 'devalue', ...peers])
    symlinkSync(join(ROOT, 'node_modules', name), join(app, 'node_modules', name));
  const { stdout, ...rest } = await node(app, 'main.mjs', await nowhere(scheme));
  expect(rest).toMatchObject({ code: 0, stderr: '' });
  return stdout;
}

test.for([
  ['postgres', [], 'bullmq pg'],
  ['postgres', ['bullmq'], 'bullmq pg'],
  ['redis', ['bullmq'], 'bullmq ioredis'],
])('%s with only %j installed gives the install command', async ([scheme, peers, install]) => {
  expect(await connectWith(scheme, peers)).toMatch(new RegExp(`^ERR_CLUSTER .*"npm install ${install}"`));
});

test('an ioredis with no export named Redis, as early versions of 5 are, is used', async () => {
  const index = `module.exports = require(${JSON.stringify(join(ROOT, 'node_modules/ioredis'))}).default;`;
  expect(await connectWith('redis', ['bullmq'], { 'node_modules/ioredis/index.js': index })).toContain(
    'refused the connection',
  );
});
