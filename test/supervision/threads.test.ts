import { spawn, supervise } from 'callboard';
import { describe, expect, test } from 'vitest';
import { failure, next, open } from '../support/dispatcher.ts';
import { count, echo } from '../support/jobs.js';
import { service, worker } from './fixtures/children.js';
import { livesOf, PLACES, restartsOf, sharedWords } from './fixtures/records.ts';

const onThreads = (supervisor, threads, options = {}) =>
  threads.map((thread) => spawn(supervisor, worker, {}, { thread, ...options }));

describe('a dead thread', () => {
  test('faults each actor on it and no other, and they share its replacement', async () => {
    const dispatcher = open();
    const restarts = restartsOf(dispatcher);
    const refs = onThreads(supervise(dispatcher), ['shared', 'shared', 'other']);
    await livesOf(refs);
    const [fatal, waiting] = [refs[0].ask.exit(), refs[0].ask.life()];
    expect((await failure(fatal)).code).toBe('ERR_THREAD_CRASHED');
    expect(await waiting).toBe(2);
    expect(await livesOf(refs)).toEqual([2, 2, 1]);
    expect(restarts.map(({ error }) => error.code)).toEqual(['ERR_THREAD_CRASHED', 'ERR_THREAD_CRASHED']);
    expect(await refs[0].ask.thread()).toBe(await refs[1].ask.thread());
  });

  test.each(['one-for-all', 'rest-for-one'])('counts once under %s', async (strategy) => {
    const refs = onThreads(supervise(open(), { strategy, maxRestarts: 1 }), ['shared', 'shared', 'shared']);
    await livesOf(refs);
    await failure(refs[1].ask.exit());
    expect(await livesOf(refs)).toEqual([2, 2, 2]);
  });

  test('counts for each actor under one-for-one, and is reported once if that is too many', async () => {
    const dispatcher = open();
    const restarts = restartsOf(dispatcher);
    const supervisor = supervise(dispatcher, { maxRestarts: 1 });
    const refs = onThreads(supervisor, ['shared', 'shared', 'shared']);
    await livesOf(refs);
    refs[0].tell.exit();
    expect((await failure(supervisor.task)).cause.code).toBe('ERR_THREAD_CRASHED');
    expect(restarts).toHaveLength(1);
  });
});

describe('the watchdog', () => {
  test.each(PLACES)('restarts an actor whose handler never settles, %s', async (_, thread) => {
    const [ref] = onThreads(supervise(open()), [thread], { watchdog: 300 });
    const [stuck, waiting] = [ref.ask.hang(), ref.ask.life()];
    expect(await failure(stuck)).toMatchObject({ code: 'ERR_TIMEOUT', message: expect.stringContaining('"hang"') });
    expect(await waiting).toBe(2);
  });

  test('terminates a thread in a busy loop, and all its actors restart', async () => {
    const supervisor = supervise(open());
    const [guarded] = onThreads(supervisor, ['shared'], { watchdog: 300 });
    const [neighbour] = onThreads(supervisor, ['shared']);
    const before = await neighbour.ask.thread();
    expect((await failure(guarded.ask.spin())).code).toBe('ERR_TIMEOUT');
    expect(await livesOf([guarded, neighbour])).toEqual([2, 2]);
    expect(await neighbour.ask.thread()).not.toBe(before);
  });
});

test('a group restart terminates a sibling in a busy loop after its grace', async () => {
  const supervisor = supervise(open(), { strategy: 'one-for-all' });
  const [busy, failing] = onThreads(supervisor, ['dedicated', undefined], { grace: 10 });
  await failing.ask.life();
  const [begun, spin] = [next(busy.task, 'progress'), failure(busy.ask.spin())];
  await begun;
  failing.tell.fail();
  expect((await spin).code).toBe('ERR_ACTOR_STOPPED');
  expect(await livesOf([busy, failing])).toEqual([2, 2]);
});

describe('a supervised job', () => {
  test('runs again after a throw, a dead thread and a return, until stop() completes it', async () => {
    const runs = sharedWords(1);
    const job = spawn(supervise(open(), { within: Infinity }), service, { runs, plan: ['throw', 'exit', 'return'] });
    await next(job.task, 'progress');
    expect([runs[0], job.task.state]).toEqual([4, 'running']);
    await job.stop();
    expect([runs[0], job.task.state]).toEqual([4, 'completed']);
  });

  test('gives its result if it is transient', async () => {
    const input = { runs: sharedWords(1), plan: ['throw', 'return'] };
    expect(await spawn(supervise(open()), service, input, { restart: 'transient' }).task).toBe('done');
  });

  test('leaves the pool free, and is forced after its grace', async () => {
    const dispatcher = open({ threads: 1 });
    const job = spawn(supervise(dispatcher), service, { runs: sharedWords(1), plan: ['spin'] }, { grace: 10 });
    await next(job.task, 'progress');
    expect(await dispatcher.dispatch(echo, 1)).toBe(1);
    const abandoned = next(dispatcher, 'abandoned');
    await job.stop();
    expect((await abandoned)[0].name).toBe('service');
  });

  test('restarts with its group, with the input as it was at the call', async () => {
    const supervisor = supervise(open(), { strategy: 'rest-for-one' });
    const input = { runs: sharedWords(1), plan: [] };
    const [ref, job] = [spawn(supervisor, worker), spawn(supervisor, service, input)];
    input.plan.push('throw', 'throw');
    await next(job.task, 'progress');
    ref.tell.fail();
    await next(job.task, 'progress');
    expect(input.runs[0]).toBe(2);
  });

  test('faults alone if its input cannot cross', async () => {
    const supervisor = supervise(open(), { maxRestarts: 0 });
    expect((await failure(spawn(supervisor, service, () => {}).task)).code).toBe('ERR_NOT_CLONEABLE');
    expect(await spawn(supervisor, worker).ask.life()).toBe(1);
  });

  test("cannot be a generator, or take an actor's options", () => {
    const supervisor = supervise(open());
    expect(() => spawn(supervisor, count, 1)).toThrow('generator');
    expect(() => spawn(supervisor, echo, 1, { watchdog: 1 })).toThrow('watchdog');
    expect(() => spawn(supervisor, echo, 1, { thread: 'shared' })).toThrow('thread');
  });
});
