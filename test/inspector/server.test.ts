import { createTaskSource, defineActor, spawn, supervise } from 'callboard';
import { openInspector } from 'callboard/inspector';
import { simulate } from 'callboard/testing';
import { describe, expect, test } from 'vitest';
import { blockOn, hog } from '../support/ailments.js';
import { failure, gate, isCollected, next, open, running } from '../support/dispatcher.ts';
import { echo, nap, spin } from '../support/jobs.js';
import { usePipe } from '../support/named-pipe.ts';
import { application, node } from '../support/process.ts';
import { idle, inspect, inspectRuns } from './client.ts';

const PATIENTLY = { timeout: 60_000 };
const namesOf = (lines) => lines.flatMap(({ task }) => task?.name ?? []);

describe('life cycle', () => {
  test('it listens on loopback with a token of its own, until it is closed', async () => {
    const [first, second] = [await inspect(), await inspect()];
    expect(first.inspector.url).toMatch(/^http:\/\/127\.0\.0\.1:\d+\/\?token=[\da-f]{48}$/);
    expect(first.token).not.toBe(second.token);
    await first.inspector[Symbol.asyncDispose]();
    await first.inspector.close();
    expect(first.inspector.task.state).toBe('completed');
    expect(await failure(first.ask('/'))).toMatchObject({ code: 'ECONNREFUSED' });
  });

  test('it is a daemon: its dispatcher closes it', async () => {
    const { dispatcher, inspector, ask } = await inspect();
    await dispatcher.close();
    expect(inspector.task.state).toBe('cancelled');
    expect(await failure(ask('/'))).toMatchObject({ code: 'ECONNREFUSED' });
  });

  test('a port that is taken, or a closed dispatcher, fails the opening and nothing else', async () => {
    const { dispatcher, origin } = await inspect();
    const port = Number(new URL(origin).port);
    expect(await failure(openInspector(dispatcher, { port }))).toMatchObject({ code: 'EADDRINUSE' });
    await dispatcher.close();
    expect(await failure(openInspector(dispatcher))).toMatchObject({ code: 'ERR_CLOSED' });
  });

  test('a bad argument throws at the call, and so does a simulation', async () => {
    const dispatcher = open();
    expect(() => openInspector({})).toThrow(/"dispatcher" must be/);
    for (const [name, value] of Object.entries({ port: 65_536, host: '', engine: {}, colour: 1 })) {
      expect(() => openInspector(dispatcher, { [name]: value })).toThrow(`"${name}"`);
    }
    await simulate((_, simulated) => expect(() => openInspector(simulated)).toThrow(/A simulation cannot/));
  });

  test("'callboard' alone loads no HTTP server", async () => {
    const app = application({
      'main.js': `const loaded = () => process.moduleLoadList.includes('NativeModule _http_server');
        await import('callboard');
        const before = loaded();
        await import('callboard/inspector');
        console.log(before, loaded());`,
    });
    expect(await node(app, 'main.js')).toMatchObject({ code: 0, stdout: 'false true\n' });
  });
});

describe('guards', () => {
  test('nothing is answered or done without the token', async () => {
    const { dispatcher, ask, get, token } = await inspect();
    const task = idle(dispatcher, 'kept');
    await get('tree');
    for (const wrong of ['', token.slice(1), `${token}0`]) {
      const query = { token: wrong };
      for (const path of ['/', '/page.js', '/api/tree', '/nowhere'])
        expect((await ask(path, { query })).status).toBe(401);
      const init = { method: 'POST', headers: { 'content-type': 'application/json' }, body: `{"id":${task.id}}` };
      expect((await ask('/api/task/cancel', { query, ...init })).status).toBe(401);
    }
    expect(task.cancelRequested).toBe(false);
  });

  test('a foreign Host or Origin is refused, even with the token', async () => {
    const { ask, origin } = await inspect();
    const status = async (headers) => (await ask('/api/overview', { headers })).status;
    for (const host of ['other.test', 'localhost.other.test', 'a@localhost']) expect(await status({ host })).toBe(403);
    for (const other of ['http://other.test', 'null', `${origin}0`]) expect(await status({ origin: other })).toBe(403);
    for (const headers of [{ host: 'localhost:1' }, { host: '[::1]:1' }, { origin }])
      expect(await status(headers)).toBe(200);
  });

  test('a request that is too large or malformed is refused, and the next is answered', async () => {
    const { ask, post } = await inspectRuns();
    const large = { id: 1, padding: 'x'.repeat(70_000) };
    const answers = [
      [413, await post('task/cancel', large)],
      [413, await post('task/cancel', large, { 'transfer-encoding': 'chunked' })],
      [415, await post('task/cancel', { id: 1 }, { 'content-type': 'text/plain' })],
      [400, await post('task/cancel', '{')],
      [400, await post('task/cancel', 'null')],
      [400, await post('run/send', { id: 7 })],
      [400, await ask('/api/tree', { query: { offsets: '0:-1' } })],
      [400, await ask('/api/runs', { query: { state: 'asleep' } })],
      [404, await post('task/cancel', { id: 999 })],
      [404, await post('run/send', { id: 'none', type: 'go' })],
      [404, await ask('/package.json')],
      [405, await ask('/api/task/cancel')],
      [200, await ask('/')],
    ];
    expect(answers.map(([, { status }]) => status)).toEqual(answers.map(([status]) => status));
  });

  test("the page may load only its own files, and carries Preact's licence", async () => {
    const { ask } = await inspect();
    const policy = (await ask('/')).headers['content-security-policy'];
    expect(policy).toContain("default-src 'none'; script-src 'self';");
    expect(policy).not.toContain('unsafe');
    expect((await ask('/page.js')).text).toMatch(/^\/\*! Includes preact\.\s+The MIT License/);
  });
});

describe('the tree', () => {
  test('it shows supervisors and actors with their restarts and mailboxes', async () => {
    const { dispatcher, get } = await inspect();
    const [held, begun] = [gate(), gate()];
    const clerk = defineActor(import.meta.url, 'clerk', () => ({
      fail: () => Promise.reject(new Error('Jammed.')),
      hold: () => begun.open() ?? held,
    }));
    const ref = spawn(supervise(dispatcher, { name: 'office' }), clerk);
    await failure(ref.ask.fail());
    for (let i = 0; i < 3; i++) ref.tell.hold();
    await begun;
    expect(await get('tree')).toMatchObject([
      { depth: 0, isOpen: true, task: { name: 'office', kind: 'supervisor', restarts: 0 } },
      { depth: 1, task: { name: 'clerk', kind: 'actor', state: 'running', restarts: 1, mailbox: 3 } },
    ]);
    expect((await get('activity')).incidents).toMatchObject([
      { kind: 'restart', error: expect.stringContaining('Jammed.') },
    ]);
    held.open();
  });

  test('its pages hold every child once, in order, wherever the inspector is among them', async () => {
    const dispatcher = open();
    const add = (from, to) =>
      Array.from({ length: to - from }, (_, i) => createTaskSource(dispatcher, { name: `${from + i}` }));
    const before = add(0, 50);
    const { get } = await inspect(dispatcher);
    const sources = [...before, ...add(50, 170)];
    for (const ended of [[], [0, 1, 60, 169]]) {
      for (const index of ended) sources[index].complete();
      const pages = await Promise.all([0, 50, 100, 150].map((offset) => get('tree', { offsets: `0:${offset}` })));
      expect(pages.flatMap(namesOf)).toEqual(sources.filter(({ task }) => !task.isDone).map(({ task }) => task.name));
    }
    expect((await get('tree', { offsets: '0:9000' })).at(-1)).toMatchObject({ offset: 150, total: 166 });
  });

  test('to look at a fault does not answer for it', async () => {
    const { dispatcher, get } = await inspect();
    const [end, made] = [gate(), gate()];
    const parent = dispatcher.run(async (ctx) => {
      made.open(createTaskSource(ctx));
      await end;
    });
    const child = await made;
    await get('tree');
    child.fault(new Error('Unseen.'));
    expect((await get('task', { id: child.task.id })).outcome).toContain('Unseen.');
    end.open();
    expect(await failure(parent)).toMatchObject({ message: 'Unseen.' });
  });

  test('it does not keep the tasks that it has listed', async () => {
    const { dispatcher, get } = await inspect();
    const reference = new WeakRef(idle(dispatcher, 'brief'));
    expect(namesOf(await get('tree'))).toContain('brief');
    reference.deref().cancel();
    expect(await isCollected(reference)).toBe(true);
  });
});

describe('activity', () => {
  test('a thread shows the job that was running before anybody watched, and how it ended', async () => {
    const { dispatcher, get } = await inspect();
    const task = dispatcher.dispatch(spin);
    await next(task, 'progress');
    expect((await get('activity')).tracks).toMatchObject([
      { role: 'pool', spans: [{ name: 'spin', state: 'running' }] },
    ]);
    task.cancel();
    await task.wait();
    expect((await get('activity')).tracks).toMatchObject([{ spans: [{ name: 'spin', state: 'cancelled' }] }]);
  });

  test('the samples have the queue, the throughput and the latency', async () => {
    const { dispatcher, get } = await inspect(open({ threads: 1 }));
    await get('overview');
    await dispatcher.dispatch(nap, 50);
    await running(dispatcher.dispatch(nap, Infinity));
    for (let i = 0; i < 3; i++) dispatcher.dispatch(echo, i);
    await expect.poll(async () => (await get('activity')).samples.at(-1)?.queued, PATIENTLY).toBe(3);
    const { completed, latency } = (await get('activity')).samples.find(({ latency }) => latency.jobs);
    expect(completed).toBeGreaterThan(0);
    expect(latency.jobs).toEqual([expect.any(Number), latency.jobs[0]]);
  });

  test('a process shows the memory that its job has taken, while that job is busy', async () => {
    const { dispatcher, get } = await inspect(open({ isolation: 'process', threads: 1 }));
    await dispatcher.dispatch(echo, 1);
    const [before] = (await get('activity')).tracks;
    const task = dispatcher.dispatch(hog, 100);
    const [pid] = await next(task, 'progress');
    const [track] = (await get('activity')).tracks;
    expect(track).toMatchObject({ isolation: 'process', thread: pid, role: 'pool' });
    expect((track.memory - before.memory) / 2 ** 20).toBeCloseTo(100, -2);
    await get('tree');
    expect(await get('task', { id: task.id })).toMatchObject({ isolation: 'process', thread: pid });
    const sampled = async () => (await get('activity')).samples.at(-1)?.memory?.largest;
    await expect.poll(sampled, PATIENTLY).toBeGreaterThan(100 * 2 ** 20);
  });

  test.for(['thread', 'process'])('a recycled %s hands its track on', async (isolation) => {
    const { dispatcher, get } = await inspect(open({ isolation, threads: 1, recycle: { jobs: 2 } }));
    const ids = [];
    dispatcher.on('threadStart', (id) => ids.push(id));
    await get('overview');
    for (let i = 0; i < 5; i++) await dispatcher.dispatch(echo, i);
    const { tracks, recycled } = await get('activity');
    expect(recycled).toBe(2);
    expect(tracks).toMatchObject([{ isolation, thread: ids[2], role: 'pool' }]);
    expect(tracks[0].recycledAt).not.toEqual([]);
    expect(tracks[0].spans.reduce((sum, { count }) => sum + count, 0)).toBe(5);
  });

  test('a process that was killed is shown as crashed, below the live ones', async () => {
    const { dispatcher, get } = await inspect(open({ isolation: 'process', minThreads: 1, threads: 1 }));
    await get('overview');
    const task = dispatcher.dispatch(hog, 0);
    const [pid] = await next(task, 'progress');
    process.kill(pid, 'SIGKILL');
    await failure(task);
    const { tracks, incidents } = await get('activity');
    expect(tracks).toMatchObject([{ role: 'pool' }, { thread: pid, role: 'crashed' }]);
    expect(incidents.find(({ kind }) => kind === 'crash').name).toBe(`process ${pid}`);
  });

  test('a stuck thread is shown with its job to one who comes late, and until it ends', async () => {
    const [dispatcher, pipe] = [open(), usePipe()];
    const task = dispatcher.dispatch(blockOn, pipe.path);
    const release = await pipe.blocked();
    task.kill();
    await expect.poll(() => dispatcher.stats().stuckThreads, PATIENTLY).toBe(1);
    const { get } = await inspect(dispatcher);
    const activity = () => get('activity');
    await expect.poll(activity, PATIENTLY).toMatchObject({
      tracks: [{ role: 'stuck', spans: [{ name: 'blockOn', state: 'stuck' }] }],
      incidents: [{ kind: 'stuck', error: 'It was told to end while it ran "blockOn", and has not.' }],
    });
    await Promise.all([next(dispatcher, 'threadExit'), release()]);
    expect(await activity()).toMatchObject({ tracks: [{ role: 'exited' }], incidents: [{ kind: 'stuck' }] });
  });

  test('no memory is read while no page is open', async () => {
    const { dispatcher, get } = await inspect(open({ isolation: 'process' }));
    await dispatcher.dispatch(echo, 1);
    // The dispatcher's deadlines come in order, so a sample is taken before this ends.
    await dispatcher.sleep(1_100);
    const { samples } = await get('activity');
    expect(samples[0]).not.toHaveProperty('memory');
  });

  test('a flood of jobs and faults leaves a bounded record', async () => {
    const { dispatcher, get } = await inspect();
    await get('overview');
    await Promise.all(Array.from({ length: 20_000 }, (_, i) => dispatcher.dispatch(echo, i)));
    await Promise.allSettled(Array.from({ length: 500 }, () => dispatcher.run(() => Promise.reject('x'.repeat(1e5)))));
    const activity = await get('activity');
    expect(activity.tracks.flatMap(({ spans }) => spans).reduce((sum, { count }) => sum + count, 0)).toBe(20_000);
    expect(activity.incidents[0].kind).toBe('fault');
    expect(JSON.stringify(activity).length).toBeLessThan(200_000);
  });
});

describe('runs', () => {
  test('values of every stored kind come as bounded text', async () => {
    const { engine, get } = await inspectRuns();
    const input = { map: new Map([[1, 2n]]), bytes: Uint8Array.of(7), long: 'x'.repeat(1e6) };
    await failure((await engine.start('payment', input, { id: 'p' })).result());
    const run = await get('run', { id: 'p' });
    expect(run.input).toMatch(/Map\(1\) { 1 => 2n }.*Uint8Array\(1\) \[ 7 \].*x…$/s);
    expect(run.input.length).toBeLessThan(10_000);
    expect(run.steps).toMatchObject([{ name: 'charge', state: 'faulted', value: expect.stringContaining('is down') }]);
  });

  test('a run is killed at once, and only once', async () => {
    const { engine, post } = await inspectRuns();
    const run = await engine.start({ name: 'unserved', version: 1 });
    expect(await post('run/kill', run)).toMatchObject({ status: 200 });
    expect(await run.info()).toMatchObject({
      state: 'cancelled',
      error: { message: expect.stringContaining('killed from') },
    });
    expect(await post('run/kill', run)).toMatchObject({ status: 409 });
    expect(await post('run/kill', { id: 'none' })).toMatchObject({ status: 404 });
  });

  test('what a run cannot do in its state is refused with the reason', async () => {
    const { engine, post } = await inspectRuns();
    const run = await engine.start('review');
    expect(await post('run/retry', run)).toMatchObject({
      status: 409,
      text: expect.stringContaining('Only a faulted'),
    });
    expect(await post('run/cancel', run)).toMatchObject({ status: 200 });
    expect(await failure(run.result())).toMatchObject({ code: 'ERR_CANCELLED' });
    expect(await post('run/cancel', run)).toMatchObject({ status: 409 });
    expect(await post('run/send', { id: run.id, type: 'go' })).toMatchObject({ status: 409 });
  });
});

test('runs are chosen only by a filter that says something, and each that cannot be changed is reported', async () => {
  const { engine, post } = await inspectRuns();
  await engine.start('sync', 'a', { id: 'a' });
  for (const filter of [undefined, {}, { workflow: '' }, { workflo: 'sync' }, { 'tag.': '' }, { state: 'faulted' }])
    expect(await post('runs/select', { action: 'kill', filter })).toMatchObject({ status: 400 });
  expect(await post('runs/change', { action: 'info', ids: ['a'] })).toMatchObject({ status: 400 });
  expect(JSON.parse((await post('runs/change', { action: 'kill', ids: [7, 'gone', 'a'] })).text)).toEqual([
    { id: 7, result: 'failed', error: expect.stringContaining("a run's id") },
    { id: 'gone', result: 'skipped' },
    { id: 'a', result: 'changed' },
  ]);
});
