import { expect, test } from 'vitest';
import { usePostgres } from '../support/postgres.ts';
import { ROOT, start } from '../support/process.ts';

const postgres = usePostgres();
const example = (name, ...args) =>
  start(process.execPath, ['--import', 'tsx', `examples/cluster/${name}.ts`, ...args], { cwd: ROOT });

test('a node runs the jobs and the workflow of a client, and drains on SIGTERM', async () => {
  const url = await postgres.database();
  const [node, client] = [example('node', url), example('client', url)];
  expect(await client.ended).toMatchObject({
    code: 0,
    stderr: '',
    stdout: expect.stringMatching(/168, 1229, 9592\n.*: 143\n$/),
  });
  node.kill('SIGTERM');
  expect(await node.ended).toMatchObject({ code: 0, stderr: '' });
});

test.for(['node', 'client'])('with no URL, the %s gives the usage, and the exit code is 2', async (name) => {
  expect(await example(name).ended).toMatchObject({ code: 2, stderr: expect.stringContaining('Usage') });
});
