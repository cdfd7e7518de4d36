import { all } from 'callboard';
import Redis from 'ioredis';
import { beforeEach, expect, onTestFinished, test } from 'vitest';
import { failure, next } from '../support/dispatcher.ts';
import { useRedis } from '../support/redis.ts';
import { echo, nap } from './fixtures/jobs.js';
import { client, serve } from './rig.ts';

const redis = useRedis();
let admin;

beforeEach(async () => {
  admin = new Redis(redis.url());
  onTestFinished(() => admin.disconnect());
  await admin.flushall();
  await admin.config('SET', 'maxmemory', '20mb');
});

const texts = (length, size) => Array.from({ length }, (_, n) => `${n}`.padEnd(size, 'x'));

async function expectEchoes(tasks, inputs) {
  expect((await all(tasks)).every((text, n) => text === inputs[n])).toBe(true);
}

test.for([
  [300, 200_000],
  [20, 2_000_000],
])('%i jobs of %i bytes all complete in 20 MB', async ([length, size]) => {
  const [cluster] = await Promise.all([client(redis.url()), serve(redis.url(), ['echo'])]);
  const inputs = texts(length, size);
  await expectEchoes(
    inputs.map((text) => cluster.dispatch(echo, text)),
    inputs,
  );
  for (const { message } of cluster.dispatcher.faults.splice(0)) expect(message).toContain('is out of memory');
});

test('a server that is over its limit still lets jobs be taken, keep their lease, end and be cancelled', async () => {
  const cluster = await client(redis.url());
  const [slow, endless] = [1_500, Infinity].map((ms) => cluster.dispatch(nap, ms, { grace: Infinity }));
  await expect.poll(() => admin.zcard('callboard_jobs:job-nap:prioritized')).toBe(2);
  // Less than an empty server uses.
  await admin.config('SET', 'maxmemory', '100kb');
  const waiting = cluster.dispatch(echo, 1);
  const node = await serve(redis.url(), ['nap', 'echo'], { lease: 600, threads: 2 });
  expect(await slow).toBe(node.pid);
  endless.cancel();
  await node.printed(/nap cancelled/);
  await admin.config('SET', 'maxmemory', '20mb');
  expect(await waiting).toBe(1);
  expect(cluster.dispatcher.faults.splice(0)).toMatchObject([{ message: expect.stringContaining('out of memory') }]);
});

test('jobs that wait for room each run once, when a node comes', async () => {
  const cluster = await client(redis.url());
  const inputs = texts(150, 200_000);
  const tasks = inputs.map((text, n) => cluster.dispatch(echo, text, { name: `${n}` }));
  await next(cluster.dispatcher, 'unhandledFault');
  const node = await serve(redis.url(), ['echo']);
  await expectEchoes(tasks, inputs);
  const started = [...node.output.stdout.matchAll(/^(\d+) running/gm)].map(([, n]) => Number(n));
  expect(new Set(started).size).toBe(started.length);
  cluster.dispatcher.faults.length = 0;
});

test('a job that will never fit faults alone', async () => {
  const [cluster] = await Promise.all([client(redis.url(), { maxValueSize: 3e7 }), serve(redis.url(), ['echo'])]);
  const [before, huge, after] = [1, 'x'.repeat(25e6), 2].map((input) => cluster.dispatch(echo, input));
  expect(await failure(huge)).toMatchObject({ code: 'ERR_CLUSTER', message: expect.stringContaining('"echo"') });
  expect(await all([before, after])).toEqual([1, 2]);
  cluster.dispatcher.faults.length = 0;
});
