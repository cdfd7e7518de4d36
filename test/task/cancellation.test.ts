import { getEventListeners } from 'node:events';
import { setTimeout } from 'node:timers/promises';
import { CancelledError } from 'callboard';
import { expect, test, vi } from 'vitest';
import { failure, gate, isCollected, next, open, running } from '../support/dispatcher.ts';

const forever = (ctx) => ctx.sleep(Infinity);

test('C1: a task cancelled while pending never runs its body, and does not wait for its turn', async () => {
  const dispatcher = open();
  const body = vi.fn();
  const first = dispatcher.run(forever, { lane: 1 });
  const task = dispatcher.run(body, { lane: 1 });
  task.cancel('no need');
  expect(task.state).toBe('cancelled');
  expect(await failure(task)).toMatchObject({ name: 'AbortError', code: 'ERR_CANCELLED', cause: 'no need' });
  first.cancel();
  await dispatcher.run(() => {}, { lane: 1 });
  expect(body).not.toHaveBeenCalled();
});

test('C2: a cancelled task stays running until its finally has unwound', async () => {
  const dispatcher = open();
  const cleanUp = gate();
  const task = dispatcher.run((ctx) => forever(ctx).finally(() => cleanUp));
  await running(task);
  task.cancel();
  await dispatcher.yield();
  expect(task).toMatchObject({ state: 'running', cancelRequested: true });
  cleanUp.open();
  await task.wait();
  expect(task.state).toBe('cancelled');
});

test.each([
  ['throws the cancellation', 'cancelled', forever],
  ["throws Node's AbortError", 'cancelled', (ctx) => setTimeout(1e9, 0, { signal: ctx.signal })],
  ['returns', 'completed', (ctx) => forever(ctx).catch(() => 1)],
  ['throws something else', 'faulted', (ctx) => forever(ctx).catch(() => Promise.reject(new Error('else')))],
])('C2: a cancelled body that %s ends %s', async (_, state, body) => {
  const task = open().run(body);
  await running(task);
  task.cancel();
  await task.catch(() => {});
  expect(task.state).toBe(state);
});

test('C2: a cancellation that nobody requested is a fault', async () => {
  const task = open().run(() => Promise.reject(new CancelledError('foreign')));
  await failure(task);
  expect(task.state).toBe('faulted');
});

test('C3: a request reaches unshielded descendants, later ones too, and no parent or sibling', async () => {
  const tasks = {};
  await open().run(async (ctx) => {
    const built = gate();
    const release = gate();
    tasks.sibling = ctx.run(() => release);
    const target = ctx.run(async (own) => {
      tasks.shielded = own.run(() => release, { shield: true });
      await own.run((child) => built.open() ?? (tasks.grandchild = forever(child))).wait();
      tasks.later = own.run(forever);
      release.open();
    });
    await built;
    target.cancel();
    await target;
    expect(ctx.cancelRequested).toBe(false);
  });
  const requested = Object.keys(tasks).filter((name) => tasks[name].cancelRequested);
  expect(requested).toEqual(['grandchild', 'later']);
});

test('C4: a body that outlasts its grace is abandoned with an event, and its late fault is reported', async () => {
  const dispatcher = open();
  const late = gate();
  const task = dispatcher.run(() => late, { grace: 1 });
  await running(task);
  task.cancel();
  const [abandoned] = await next(dispatcher, 'abandoned');
  expect([abandoned.id, task.state]).toEqual([task.id, 'cancelled']);
  late.open(Promise.reject('late'));
  await next(dispatcher, 'unhandledFault');
  expect(dispatcher.faults.splice(0)).toEqual(['late']);
});

test('C4: kill gives the task and its descendants no grace', async () => {
  const deaf = gate();
  const task = open().run((ctx) => ctx.run(() => deaf.open() ?? gate(), { grace: Infinity }), { grace: Infinity });
  await deaf;
  task.kill();
  expect(task.state).toBe('cancelled');
});

test('C5: an ended task is held by neither its parent, its signal nor its timeout', async () => {
  const { signal } = new AbortController();
  await open().run(async (ctx) => {
    const reference = new WeakRef(ctx.run(() => 1, { signal, timeout: 1e9, lane: 'x' }));
    await reference.deref();
    expect(getEventListeners(signal, 'abort')).toEqual([]);
    expect(await isCollected(reference)).toBe(true);
  });
});

test('C5: an ended task holds neither its listeners nor its body', async () => {
  const held = [() => 1, () => {}];
  const task = open().run(held[0]);
  task.on('state', held[1]);
  const references = held.splice(0).map((value) => new WeakRef(value));
  await task;
  for (const reference of references) expect(await isCollected(reference)).toBe(true);
  expect(task.result).toBe(1);
});

test('a signal cancels its tasks with its reason, also if it is aborted already', async () => {
  const dispatcher = open();
  const controller = new AbortController();
  const early = dispatcher.run(forever, { signal: controller.signal });
  await running(early);
  controller.abort('why');
  const late = dispatcher.run(forever, { signal: controller.signal });
  for (const task of [early, late]) expect(await failure(task)).toMatchObject({ code: 'ERR_CANCELLED', cause: 'why' });
});
