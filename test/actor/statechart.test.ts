import { fromJob, spawn, supervise } from 'callboard';
import { expect, test } from 'vitest';
import { createActor, createMachine, toPromise, waitFor } from 'xstate';
import { failure, next, open } from '../support/dispatcher.js';
import { nap } from '../support/jobs.js';
import { errand, fragile, keeper, lamp } from './fixtures/charts.js';
import { everywhere, inSimulation, notebook } from './placements.js';

everywhere('a statechart takes events, shows snapshots and ends with its output', async ({ scope, thread, dead }) => {
  const ref = spawn(scope, lamp, undefined, { thread });
  expect(ref.getSnapshot().value).toBe('off');
  const values = [];
  ref.subscribe(({ value }) => values.push(value));
  ref.send({ type: 'press' });
  const lit = await waitFor(ref, (snapshot) => snapshot.hasTag('lit'));
  expect([lit.context.presses, lit.can({ type: 'smash' }), lit.matches('on')]).toEqual([1, true, true]);
  ref.send({ type: 'smash' });
  expect([await toPromise(ref), await ref.task, await toPromise(ref)]).toEqual([1, 1, 1]);
  expect([values, ref.getSnapshot().status]).toEqual([['off', 'on', 'out'], 'done']);
  ref.send({ type: 'press' });
  expect(dead).toMatchObject([{ actor: 'lamp', args: [{ type: 'press' }] }]);
});

everywhere('a delayed transition fires', async ({ scope, thread }) => {
  const ref = spawn(scope, lamp, { burns: 5 }, { thread });
  ref.send({ type: 'press' });
  expect(await ref.task).toBe(1);
});

inSimulation('delays are in virtual time, and end with their state', async ({ scope, thread }) => {
  const ref = spawn(scope, lamp, { burns: 86_400_000 }, { thread });
  ref.send({ type: 'press' });
  await scope.sleep(1_000);
  ref.send({ type: 'press' });
  ref.send({ type: 'press' });
  expect([await ref.task, scope.now()]).toEqual([2, 86_401_000]);
});

everywhere('a throwing action faults the actor and stops what it invoked', async ({ scope, thread }) => {
  const book = notebook(scope);
  const ref = spawn(scope, fragile, book.ref, { thread });
  ref.send({ type: 'snap' });
  expect((await failure(toPromise(ref))).message).toBe('snapped');
  expect(ref.getSnapshot()).toMatchObject({ status: 'error', error: { message: 'snapped' } });
  expect(await book.until(2)).toEqual(['child began', 'child ended']);
});

everywhere('under a supervisor, it restarts and handles the next event', async ({ scope, thread }) => {
  const book = notebook(scope);
  const ref = spawn(supervise(scope, { backoff: 0 }), fragile, book.ref, { thread });
  ref.send({ type: 'snap' });
  ref.send({ type: 'ping' });
  expect(await book.until(4)).toEqual(['child began', 'child ended', 'child began', 'pong']);
  await ref.stop();
  expect([(await book.until(5))[4], ref.getSnapshot().status]).toEqual(['child ended', 'stopped']);
});

everywhere('a context may hold spawned children', async ({ scope, thread }) => {
  const ref = spawn(scope, keeper, undefined, { thread });
  ref.send({ type: 'say', word: 'hello' });
  expect((await waitFor(ref, ({ context }) => context.words.length > 0)).context.words).toEqual(['hello']);
});

everywhere('fromJob runs a job for the actor, and leaving the state cancels it', async ({ scope, thread }) => {
  const ref = spawn(scope, errand, 'parcel', { thread });
  for (const type of ['nap', 'wake', 'echo']) ref.send({ type });
  expect(await ref.task).toEqual(['parcel']);
});

test('fromJob works under a plain createActor', async () => {
  const actor = createActor(errand.machine, { input: 7 }).start();
  actor.send({ type: 'echo' });
  expect(await toPromise(actor)).toEqual([7]);
});

test('leaving the state cancels a running job of the given scope', async () => {
  const scope = open();
  const invoke = { src: fromJob(nap, { scope }), input: 3_600_000 };
  const machine = createMachine({ initial: 'busy', states: { busy: { invoke, on: { leave: 'idle' } }, idle: {} } });
  const actor = createActor(machine).start();
  const [task] = await next(scope, 'state');
  actor.send({ type: 'leave' });
  await task.wait();
  expect([task.name, task.state]).toEqual(['nap', 'cancelled']);
});

test('a statechart refuses a bad event, and cannot resume', () => {
  expect(() => spawn(open(), lamp).send('press')).toThrow(/"event"/);
  expect(() => spawn(open(), lamp, undefined, { onError: 'resume' })).toThrow(/"onError"/);
});
