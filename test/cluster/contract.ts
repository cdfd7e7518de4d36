// What a cluster does on any server. `fresh()` gives the URL of empty queues.

import { all, race, registerError } from 'callboard';
import { connectCluster, serveJobs } from 'callboard/cluster';
import { describe, expect, test } from 'vitest';
import { failure, next, open } from '../support/dispatcher.ts';
import { freePort } from '../support/postgres.ts';
import * as jobs from './fixtures/jobs.js';
import { behind, client, line, serve, startNode } from './rig.ts';

const { count, echo, fail, flaky, nap, odd, poison, spin, unstorable, where } = jobs;
const LEASE = { lease: 600 };
const eventually = (read) => expect.poll(read, { timeout: 60_000, interval: 20 });
const range = (length) => Array.from({ length }, (_, n) => n);

function record(task) {
  const events = [];
  task.on('state', (state) => events.push(state));
  task.on('progress', (value) => events.push(value));
  return events;
}

export function clusterContract(fresh) {
  async function pair(names, options = {}) {
    const url = await fresh();
    const [node, cluster] = await Promise.all([serve(url, names, options), client(url)]);
    return { url, node, cluster };
  }

  describe('a remote task', () => {
    test('carries values and errors as a workflow store does', async () => {
      const { cluster } = await pair(['echo', 'odd', 'fail']);
      const value = { at: new Date(5), map: new Map([[1n, Uint8Array.of(7)]]), text: '\0\ud800', none: undefined };
      expect(await cluster.dispatch(echo, value)).toStrictEqual(value);
      expect(await cluster.dispatch(echo)).toBeUndefined();
      expect(await cluster.dispatch(echo, 'x'.repeat(2e6))).toHaveLength(2e6);
      expect(await cluster.dispatch(odd)).toBe('odd');

      registerError(jobs.QuotaError);
      const error = await failure(cluster.dispatch(fail));
      expect(error).toBeInstanceOf(jobs.QuotaError);
      expect(error).toMatchObject({ message: 'over quota', limit: 5n, stack: expect.stringContaining('jobs.js') });
      expect(error.cause).toBeInstanceOf(RangeError);
      expect(await failure(cluster.dispatch(fail, 'a string'))).toBe('a string');
    });

    test('faults alone, with no retry, on a value that cannot be stored', async () => {
      const { url, cluster } = await pair(['echo', 'unstorable']);
      const code = 'ERR_NOT_STORABLE';
      expect(await failure(cluster.dispatch(echo, () => {}))).toMatchObject({ code });
      expect(await failure(cluster.dispatch(unstorable, 'progress'))).toMatchObject({ code });
      const task = cluster.dispatch(unstorable, 'result', { retry: { attempts: 3, backoff: 0 } });
      const events = record(task);
      expect(await failure(task)).toMatchObject({ code });
      expect(events).toEqual(['running', 1, 'faulted']);
      const strict = await client(url, { maxValueSize: 100 });
      expect(await failure(strict.dispatch(echo, 'x'.repeat(100)))).toMatchObject({ code });
    });

    test('may have any text in its names, progress and error, and no other job notices', async () => {
      const { cluster } = await pair(['echo', 'halved', 'wordy', 'mutter']);
      const text = 'a\0b\ud83d';
      const muttering = cluster.dispatch(jobs.mutter, text, { name: text });
      const [events, error] = [record(muttering), failure(muttering)];
      const others = [cluster.dispatch(jobs.halved), cluster.dispatch(jobs.wordy), cluster.dispatch(echo, 1)];
      expect(await all(others)).toEqual(['halved', 'wordy', 1]);
      expect(await error).toMatchObject({ message: text, name: text, [text]: text });
      expect(events).toEqual(['running', text, 'faulted']);
    });

    test('that its node cannot read ends at once, with the reason', async () => {
      const url = await fresh();
      const task = (await client(url)).dispatch(echo, 1);
      const queue = behind(url, 'echo');
      await eventually(queue.size).toBe(1);
      const [job] = await queue.getJobs();
      await job.updateData({ ...job.data, input: '[["FromANewerClient",1],0]' });
      await serve(url, ['echo']);
      const error = await failure(task);
      expect(error.code).not.toBe('ERR_JOB_LOST');
      expect(error.message).toContain('FromANewerClient');
    });

    test('is pending until a node that has its job starts it, and reports all progress before the end', async () => {
      const { url, cluster } = await pair(['echo']);
      const task = cluster.dispatch(count, 500);
      const events = record(task);
      await cluster.dispatch(echo, 1);
      expect(task.state).toBe('pending');
      startNode(url, ['count']);
      await task;
      expect(events).toEqual(['running', ...range(500), 'completed']);
    });

    test('starts by priority, then in call order, and its time in the queue is no part of its timeout', async () => {
      const url = await fresh();
      const cluster = await client(url);
      const priorities = { low: -1e6, first: undefined, high: 1, second: 0, top: 1e6, third: undefined };
      const tasks = Object.entries(priorities).map(([name, priority]) => cluster.dispatch(echo, 0, { name, priority }));
      const patient = cluster.dispatch(where, undefined, { timeout: 500 });
      await cluster.dispatcher.sleep(600);
      const node = await serve(url, ['echo', 'where']);
      await all([...tasks, patient]);
      await node.printed(/low running/);
      const started = [...node.output.stdout.matchAll(/^(\w+) running/gm)].map(([, name]) => name);
      expect(started.filter((name) => name in priorities)).toEqual(['top', 'high', 'first', 'second', 'third', 'low']);
    });

    test('is retried as a local one is, and the node sees the attempt', async () => {
      const { cluster } = await pair(['flaky']);
      const delays = [];
      cluster.dispatcher.on('retry', (_task, { delay }) => delays.push(delay));
      expect(await cluster.dispatch(flaky, 3, { retry: { attempts: 3, backoff: { initial: 5, jitter: 0 } } })).toBe(3);
      expect(delays).toEqual([5, 10]);
      const retry = { attempts: 9, backoff: 0, when: ({ message }) => message !== 'attempt 2' };
      expect(await failure(cluster.dispatch(flaky, 5, { retry }))).toMatchObject({ message: 'attempt 2' });
    });

    test('times out on the node, even in a loop that never looks', async () => {
      const { cluster, node } = await pair(['spin', 'where']);
      const task = cluster.dispatch(spin, { deaf: true }, { timeout: 50, grace: 10 });
      expect(await failure(task)).toMatchObject({ code: 'ERR_TIMEOUT' });
      expect(await cluster.dispatch(where)).toBe(node.pid);
    });

    test('is a child of the scope of its cluster, which is a daemon there', async () => {
      const { url } = await pair(['echo', 'spin'], { threads: 2 });
      const seen = await open().run(async (ctx) => {
        const cluster = await connectCluster(ctx, { url });
        const loser = cluster.dispatch(spin);
        await next(loser, 'progress');
        expect(await race([loser, cluster.dispatch(echo, 1)])).toBe(1);
        return { loser, unawaited: cluster.dispatch(echo, 2), daemon: cluster.task };
      });
      expect([seen.loser.state, seen.unawaited.result, seen.daemon.state]).toEqual(['cancelled', 2, 'cancelled']);
    });

    test('gets its own result among many clients and nodes that start together, and leaves no job behind', async () => {
      const url = await fresh();
      const nodes = range(3).map(() => serve(url, ['echo'], { concurrency: 8 }));
      const [clusters] = await Promise.all([Promise.all(range(3).map(() => client(url))), ...nodes]);
      const inputs = range(900);
      expect(await Promise.all(inputs.map((n) => clusters[n % 3].dispatch(echo, n)))).toEqual(inputs);
      await Promise.all(clusters.map((cluster) => cluster.close()));
      expect(await behind(url, 'echo').size()).toBe(0);
    });
  });

  describe('a cancel', () => {
    test('takes a waiting job out of its queue', async () => {
      const url = await fresh();
      const [cluster, queue, controller] = [await client(url), behind(url, 'echo'), new AbortController()];
      const task = cluster.dispatch(echo, 1, { signal: controller.signal });
      await eventually(queue.size).toBe(1);
      controller.abort();
      expect(task.state).toBe('cancelled');
      await eventually(queue.size).toBe(0);
    });

    test('stops a busy loop, is only a request, and as a kill has no grace', async () => {
      const { url, cluster, node } = await pair(['spin']);
      const stop = async (name, input, how) => {
        const task = cluster.dispatch(spin, input, { name, grace: Infinity });
        await next(task, 'progress');
        task[how]('enough');
        await task.wait();
        await node.printed(new RegExp(`${name} ${task.state}`));
        return task.state === 'completed' ? task.result : task.error;
      };
      expect(await stop('heeds', {}, 'cancel')).toMatchObject({ code: 'ERR_CANCELLED', cause: 'enough' });
      expect(await stop('returns', { answer: 7 }, 'cancel')).toBe(7);
      expect(await stop('deaf', { deaf: true }, 'kill')).toMatchObject({ code: 'ERR_CANCELLED' });
      await eventually(behind(url, 'spin').size).toBe(0);
    });

    test('holds when the node dies first: the next one does not run the job', async () => {
      const { url, cluster, node } = await pair(['spin'], LEASE);
      const task = cluster.dispatch(spin, {}, { grace: Infinity });
      await next(task, 'progress');
      node.kill('SIGKILL');
      await node.ended;
      task.cancel();
      const heir = await serve(url, ['spin'], LEASE);
      await task.wait();
      expect(task.state).toBe('cancelled');
      expect(heir.output.stdout).not.toContain('spin');
    });

    test('ends the task after its grace though no node answers', async () => {
      const { cluster, node } = await pair(['spin']);
      const task = cluster.dispatch(spin, {}, { grace: 0 });
      await next(task, 'progress');
      node.kill('SIGKILL');
      await node.ended;
      task.cancel();
      await next(cluster.dispatcher, 'abandoned');
      expect(task.state).toBe('cancelled');
    });

    test('reaches the job when its signal is lost', async () => {
      const { url, cluster, node } = await pair(['spin']);
      const task = cluster.dispatch(spin);
      await next(task, 'progress');
      const [job] = await behind(url, 'spin').getActive();
      await job.updateData({ cancel: 'cancel' });
      await node.printed(/spin cancelled/);
      expect(await failure(task)).toMatchObject({ code: 'ERR_CANCELLED' });
    });
  });

  describe('when something fails', () => {
    test('a job whose node is killed completes on another', async () => {
      const { url, cluster, node } = await pair(['spin'], LEASE);
      const task = cluster.dispatch(spin, { only: node.pid });
      await next(task, 'progress');
      const heir = await serve(url, ['spin'], LEASE);
      node.kill('SIGKILL');
      expect(await task).toBe(heir.pid);
    });

    test('a node that is paused past its lease stops the job that it has lost', async () => {
      const { url, cluster, node } = await pair(['spin'], LEASE);
      const task = cluster.dispatch(spin, { only: node.pid });
      await next(task, 'progress');
      node.kill('SIGSTOP');
      const heir = await serve(url, ['spin'], LEASE);
      expect(await task).toBe(heir.pid);
      node.kill('SIGCONT');
      await node.printed(/spin cancelled/);
    });

    test('a job that blocks its thread for three leases runs once, with a second node present', async () => {
      const { url, cluster } = await pair(['spin'], { lease: 1_000 });
      await serve(url, ['spin'], { lease: 1_000 });
      const task = cluster.dispatch(spin, {}, { timeout: 3_000 });
      const events = record(task);
      expect(await failure(task)).toMatchObject({ code: 'ERR_TIMEOUT' });
      expect(events).toEqual(['running', expect.any(Number), 'faulted']);
    });

    test('a job that kills three nodes is given to no fourth', async () => {
      const url = await fresh();
      const task = (await client(url)).dispatch(poison);
      for (const _ of range(3)) expect((await startNode(url, ['poison'], LEASE).ended).signal).toBe('SIGKILL');
      const fourth = await serve(url, ['poison'], LEASE);
      expect(await failure(task)).toMatchObject({ code: 'ERR_JOB_LOST', message: expect.stringContaining('3 nodes') });
      expect(fourth.output.stdout).not.toContain('poison');
    });

    test('an outcome whose note is lost is found, and so is the loss of a job', async () => {
      const url = await fresh();
      const cluster = await client(url);
      const [silent, dropped] = [cluster.dispatch(echo, 5), failure(cluster.dispatch(where))];
      behind(url, 'echo').work(async ({ data }) => ['returned', data.input]);
      const queue = behind(url, 'where');
      await eventually(queue.size).toBe(1);
      await queue.drain();
      expect(await silent).toBe(5);
      expect(await dropped).toMatchObject({ code: 'ERR_JOB_LOST', message: expect.stringContaining('gone') });
    });

    test('an outage is reported once, and loses no job from before or during it', async () => {
      const way = await line(await fresh());
      const [node, cluster] = await Promise.all([serve(way.url, ['nap', 'echo'], LEASE), client(way.url)]);
      const before = cluster.dispatch(nap, 200);
      await next(before, 'progress');
      way.cut();
      const during = range(20).map((n) => cluster.dispatch(echo, n));
      await node.printed(/nap (completed|cancelled)/);
      await way.mend();
      expect(await all([before, ...during])).toEqual([node.pid, ...range(20)]);
      expect(cluster.dispatcher.faults.splice(0)).toMatchObject([{ code: 'ERR_CLUSTER' }]);
      expect(node.output.stdout.match(/trouble \w+/g)).toEqual(['trouble ERR_CLUSTER']);
      expect(node.output.stderr).toBe('');
    });

    test('a node and a client can close during an outage', async () => {
      const way = await line(await fresh());
      const [node, cluster] = await Promise.all([serve(way.url, ['nap']), client(way.url)]);
      const task = cluster.dispatch(nap, Infinity);
      await next(task, 'progress');
      way.cut();
      await node.printed(/trouble/);
      node.stdin.write('dispatcher\n');
      task.kill();
      await cluster.close();
      cluster.dispatcher.faults.length = 0;
      expect(await node.ended).toMatchObject({ code: 0, stderr: '' });
    });

    test.for([connectCluster, (scope, { url }) => serveJobs(scope, { url, jobs: [echo] })])(
      'a refused connection and a wrong password are named, and the password is not (%$)',
      async (begin) => {
        const url = Object.assign(new URL(await fresh()), { username: 'nobody', password: 'hush-hush' });
        const refusal = async (words) => {
          const error = await failure(begin(open(), { url: url.href }));
          expect(error).toMatchObject({ code: 'ERR_CLUSTER', message: expect.stringContaining(words) });
          expect([error.stack.includes('hush'), error.cause]).toEqual([false, undefined]);
        };
        await refusal('refused the user or the password');
        url.host = `127.0.0.1:${await freePort()}`;
        await refusal('refused the connection');
      },
    );
  });

  describe('closing', () => {
    test('a server finishes its jobs, takes no more, and lets its process end', async () => {
      const { url, cluster, node } = await pair(['nap']);
      const [held, ...waiting] = [cluster.dispatch(nap, 1_000), cluster.dispatch(nap, 0), cluster.dispatch(nap, 0)];
      await next(held, 'progress');
      node.stdin.write('server\n');
      expect(await node.ended).toMatchObject({ code: 0, stderr: '' });
      const heir = await serve(url, ['nap']);
      expect(await all([held, ...waiting])).toEqual([node.pid, heir.pid, heir.pid]);
    });

    test("a node's dispatcher hands its jobs over with no wait for the lease", async () => {
      const { url, cluster, node } = await pair(['spin'], { lease: 3_600_000 });
      const task = cluster.dispatch(spin, { only: node.pid });
      await next(task, 'progress');
      const heir = await serve(url, ['spin']);
      node.stdin.write('dispatcher\n');
      expect(await task).toBe(heir.pid);
      expect(await node.ended).toMatchObject({ code: 0, stderr: '' });
    });

    test('a cluster waits for its jobs and refuses more, and a cancel of its task cancels them', async () => {
      const { url, cluster, node } = await pair(['nap']);
      const task = cluster.dispatch(nap, 50);
      const closing = cluster[Symbol.asyncDispose]();
      expect(await failure(cluster.dispatch(nap, 0))).toMatchObject({ code: 'ERR_CLOSED' });
      await closing;
      expect([task.state, cluster.task.state]).toEqual(['completed', 'completed']);

      const other = await client(url);
      const endless = other.dispatch(nap, Infinity);
      await next(endless, 'progress');
      other.task.cancel();
      await other.task.wait();
      expect(endless.state).toBe('cancelled');
      await node.printed(/nap cancelled/);
    });
  });
}
