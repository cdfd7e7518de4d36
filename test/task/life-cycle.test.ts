import { AsyncLocalStorage } from 'node:async_hooks';
import { createTaskSource } from 'callboard';
import { expect, test } from 'vitest';
import { toPromise, waitFor } from 'xstate';
import { failure, gate, next, open } from '../support/dispatcher.ts';
import { application, node } from '../support/process.ts';

const boom = new Error('boom');
const explode = () => Promise.reject(boom);

test('L1: a body never runs inside the call, and its task ends once', async () => {
  const states = [];
  const task = open().run(() => states.push('body'));
  task.on('state', (state) => states.push(state));
  expect([task.state, states]).toEqual(['pending', []]);
  expect(() => task.result).toThrow('still pending');
  await task;
  task.cancel();
  task.kill();
  task.start();
  expect(states).toEqual(['running', 'body', 'completed']);
  expect(task).toMatchObject({ state: 'completed', result: 2, isDone: true, cancelRequested: false, error: undefined });
});

test('a manual task waits for start()', async () => {
  const dispatcher = open();
  const task = dispatcher.run(() => 1, { start: 'manual' });
  await dispatcher.yield();
  expect(task.state).toBe('pending');
  task.start();
  expect(await task).toBe(1);
});

test('L2: a parent ends after its children', async () => {
  const dispatcher = open();
  const held = gate();
  const parent = dispatcher.run((ctx) => void ctx.run(() => held));
  await dispatcher.yield();
  expect(parent.state).toBe('running');
  held.open();
  await parent;
});

test('L2: a body that throws has its children cancelled first', async () => {
  const order = [];
  const parent = open().run(async (ctx) => {
    ctx.run((child) => child.sleep(Infinity).finally(() => order.push('child unwound')));
    await ctx.yield();
    throw boom;
  });
  parent.on('state', (state) => order.push(state));
  expect(await failure(parent)).toBe(boom);
  expect(order).toEqual(['running', 'child unwound', 'faulted']);
});

test('a daemon is cancelled once the other work of its parent has ended', async () => {
  let daemon;
  await open().run((ctx) => {
    daemon = ctx.run((own) => own.sleep(Infinity), { daemon: true });
    ctx.yield().continueWith(() => expect(daemon.state).toBe('running'));
  });
  expect(daemon.state).toBe('cancelled');
});

test('L3: unobserved faults of children fault the parent, and observed ones do not', async () => {
  const dispatcher = open();
  const other = new Error('other');
  expect(await failure(dispatcher.run((ctx) => void ctx.run(explode)))).toBe(boom);
  const both = dispatcher.run((ctx) => void [ctx.run(explode), ctx.run(() => Promise.reject(other))]);
  expect((await failure(both)).errors).toEqual([boom, other]);
  expect(await dispatcher.run((ctx) => ctx.run(explode).catch(() => 'handled'))).toBe('handled');
});

test('L3: at the root a fault raises unhandledFault, and a cancellation is silent', async () => {
  const dispatcher = open();
  dispatcher.sleep(Infinity).cancel();
  const task = dispatcher.run(explode);
  const [error, culprit] = await next(dispatcher, 'unhandledFault');
  expect([error, culprit.id, dispatcher.faults.splice(0)]).toEqual([boom, task.id, [boom]]);
});

test('L3: with no listener, an unhandled fault is a warning on stderr', async () => {
  const main = `import { createDispatcher } from 'callboard';
    createDispatcher().run(function risky() { throw new Error('boom'); });`;
  const { code, stderr } = await node(application({ 'main.js': main }), 'main.js');
  expect(stderr).toMatch(/unhandled fault in task "risky".*Error: boom/s);
  expect(code).toBe(0);
});

test('L4: a listener that throws or rejects harms nobody, and is reported', async () => {
  const dispatcher = open();
  const heard = [];
  const task = dispatcher.run((ctx) => ctx.progress(1) ?? 'fine');
  task.on('progress', () => {
    throw boom;
  });
  task.on('progress', explode);
  task.on('progress', (value) => heard.push(value));
  expect(await task).toBe('fine');
  await dispatcher.yield();
  expect([heard, dispatcher.faults.splice(0)]).toEqual([[1], [boom, boom]]);
});

test('a scope that has ended refuses work', async () => {
  let scope;
  await open().run((ctx) => void (scope = ctx));
  expect(await failure(scope.run(() => 1))).toMatchObject({ code: 'ERR_CLOSED' });
});

test('wait tells whether the task ended, and never rejects', async () => {
  const source = createTaskSource(open());
  expect(await source.task.wait(1)).toBe(false);
  source.cancel();
  expect(await source.task.wait()).toBe(true);
  expect(() => source.task.waitSync(1)).toThrow('dispatched tasks only');
});

test('a source is settled once', async () => {
  const source = createTaskSource(open());
  expect([source.complete(1), source.complete(2), source.fault(boom), source.cancel()]).toEqual([
    true,
    false,
    false,
    false,
  ]);
  expect(await source.task).toBe(1);
});

test("bodies, listeners and continuations keep their caller's async context", async () => {
  const dispatcher = open();
  const storage = new AsyncLocalStorage();
  const seen = [];
  const note = () => void seen.push(storage.getStore());
  storage.run('first', () => dispatcher.run(note, { lane: 'x' }));
  const task = storage.run('body', () => dispatcher.run(note, { lane: 'x' }));
  storage.run('listener', () => task.on('state', note));
  await storage.run('continuation', () => task.continueWith(note));
  expect(seen).toEqual(['first', 'listener', 'body', 'listener', 'continuation']);
});

test("a task is an actor to XState's waitFor and toPromise", async () => {
  const dispatcher = open();
  const task = dispatcher.run((ctx) => ctx.sleep(Infinity), { start: 'manual' });
  task.send({ type: 'start' });
  await waitFor(task, (snapshot) => snapshot.matches('running'));
  task.send({ type: 'cancel' });
  expect(await failure(toPromise(task))).toMatchObject({ code: 'ERR_CANCELLED' });
  expect(task.getSnapshot().value).toBe('cancelled');
  expect(await toPromise(dispatcher.run(() => 5))).toBe(5);
});

test('a chain of 20,000 nested tasks is cancelled without overflowing the stack', async () => {
  const deepest = gate();
  const nest = (depth) => (ctx) => (depth ? void ctx.run(nest(depth - 1)) : (deepest.open() ?? ctx.sleep(Infinity)));
  const dispatcher = open();
  const top = dispatcher.run(nest(20_000));
  await deepest;
  top.cancel();
  await top.wait();
  expect(dispatcher.stats()).toMatchObject({ running: 0, pending: 0, faulted: 0 });
});

test("then, given a promise's own resolvers, settles that promise and can still be chained", async () => {
  const dispatcher = open();
  const events = [];
  const task = dispatcher.run((ctx) => ctx.yield().then(() => Promise.reject('fault')));
  let chained;
  const settled = new Promise((resolve, reject) => (chained = task.then(resolve, reject)));
  expect(await chained.catch(() => events.push('caught')).finally(() => events.push(task.state))).toBeUndefined();
  expect([events, await failure(settled)]).toEqual([['faulted'], 'fault']);
  const bound = ((value) => value).bind(null);
  expect(await task.then(bound, bound)).toBe('fault');
});

test('a task obeys Promises/A+', async () => {
  const main = `import { createDispatcher, createTaskSource } from 'callboard';
    import suite from 'promises-aplus-tests';
    const dispatcher = createDispatcher();
    dispatcher.on('unhandledFault', () => {});
    process.on('unhandledRejection', () => {});
    function deferred() {
      const { task, complete, fault } = createTaskSource(dispatcher);
      return { promise: task, resolve: complete, reject: fault };
    }
    // The suite's default limit is 200 ms a test, which a busy machine would miss.
    suite({ deferred }, { reporter: 'dot', timeout: 60_000 }, (error) => process.exit(error ? 1 : 0));`;
  const { code, stdout } = await node(application({ 'main.js': main }, ['promises-aplus-tests']), 'main.js');
  expect(stdout).toContain('872 passing');
  expect(code).toBe(0);
});
