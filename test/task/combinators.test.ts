import { all, createTaskSource, race, type Task, whenAll, whenAny } from 'callboard';
import { expect, test, vi } from 'vitest';
import { failure, gate, next, open, running } from '../support/dispatcher.ts';

const sources = (count, scope = open()) => Array.from({ length: count }, () => createTaskSource(scope));
const tasksOf = (list) => list.map((source) => source.task);

test.each([all, whenAll])('%o gives the results in argument order, and none for no tasks', async (join) => {
  const [a, b] = sources(2);
  const joined = join([a.task, b.task, a.task]);
  b.complete('b');
  a.complete('a');
  expect([await joined, await join([])]).toEqual([['a', 'b', 'a'], []]);
});

test('whenAll waits for every task, and gives all faults in argument order', async () => {
  const list = sources(3);
  const joined = whenAll(tasksOf(list));
  list[2].fault('c');
  list[1].cancel();
  expect([joined.isDone, list[0].task.cancelRequested]).toEqual([false, false]);
  list[0].fault('a');
  expect(await failure(joined)).toMatchObject({ name: 'AggregateError', errors: ['a', 'c'] });
});

test('whenAll is cancelled if a task was and none faulted', () => {
  const list = sources(2);
  const joined = whenAll(tasksOf(list));
  list[0].cancel();
  list[1].complete();
  expect(joined.state).toBe('cancelled');
});

test('whenAny gives the first to end, however it ended, and the others go on', async () => {
  const list = sources(2);
  const first = whenAny(tasksOf(list));
  list[1].fault('b');
  const { index, task } = await first;
  expect([index, task.id, list[0].task.cancelRequested]).toEqual([1, list[1].task.id, false]);
});

test.each([
  [all, 'fault', 'faulted'],
  [race, 'complete', 'completed'],
  [race, 'cancel', 'cancelled'],
])('%o ends after a %s only once the others are cancelled and have ended', async (join, how, state) => {
  const dispatcher = open();
  const cleanUp = gate();
  const slow = dispatcher.run((ctx) => ctx.sleep(Infinity).finally(() => cleanUp));
  const [decider] = sources(1, dispatcher);
  const joined = join([slow, decider.task]);
  await running(slow);
  decider[how]('outcome');
  await dispatcher.yield();
  expect([joined.isDone, slow.cancelRequested]).toEqual([false, true]);
  cleanUp.open();
  expect(await joined.catch((error) => error.cause ?? error)).toBe('outcome');
  expect([joined.state, slow.state]).toEqual([state, 'cancelled']);
});

test("a loser's fault is reported, and does not change the race", async () => {
  const dispatcher = open();
  const reported = next(dispatcher, 'unhandledFault');
  const loser = dispatcher.run((ctx) => ctx.sleep(Infinity).catch(() => Promise.reject('sore')));
  expect(await race([loser, dispatcher.run(() => 'won')])).toBe('won');
  await reported;
  expect(dispatcher.faults.splice(0)).toEqual(['sore']);
});

test("a combinator's unobserved fault faults the scope of its inputs", async () => {
  const parent = open().run((ctx) => void all([ctx.run(() => Promise.reject('lost?'))]));
  expect(await failure(parent)).toBe('lost?');
});

test('O5: a continuation runs once, after its task; one that does not match is cancelled', async () => {
  const [source] = sources(1);
  const never = vi.fn();
  const onFault = vi.fn((done) => `saw ${done.error}`);
  const skipped = source.task.continueWith(never, { on: 'completed' });
  const handled = source.task.continueWith(onFault, { on: ['faulted', 'cancelled'] });
  source.fault('it');
  expect([await handled, await source.task.continueWith((done) => done.state)]).toEqual(['saw it', 'faulted']);
  expect([skipped.state, never.mock.calls.length, onFault.mock.calls.length]).toEqual(['cancelled', 0, 1]);
});

const startDaemon = (scope) => scope.run((ctx) => ctx.sleep(Infinity), { daemon: true });

test('O5: a chain of continuations does not keep a daemon alive, and runs before its scope ends', async () => {
  let last: Task<string>;
  await open().run((ctx) => {
    last = startDaemon(ctx)
      .continueWith((done) => done.state)
      .continueWith((done) => `saw ${done.result}`);
  });
  expect(last.result).toBe('saw cancelled');
});

test("O5: close() runs a daemon's continuation, and refuses one that comes after it", async () => {
  const dispatcher = open();
  const daemon = startDaemon(dispatcher);
  const inTime = daemon.continueWith((done) => done.state);
  await running(daemon);
  const closed = dispatcher.close();
  expect(await failure(daemon.continueWith(() => {}))).toMatchObject({ code: 'ERR_CLOSED' });
  await closed;
  expect(inTime.result).toBe('cancelled');
});

test("C1: a signal cancels a daemon's continuation at once", () => {
  const [daemon, controller] = [startDaemon(open()), new AbortController()];
  const follow = () => daemon.continueWith(() => {}, { signal: controller.signal });
  const before = follow();
  controller.abort();
  expect([before.state, follow().state]).toEqual(['cancelled', 'cancelled']);
});

test('L3: a continuation that is cancelled before it runs has not observed the fault', async () => {
  const parent = open().run((ctx) => {
    const source = createTaskSource(ctx);
    const handler = source.task.continueWith(() => {});
    source.fault('lost?');
    handler.cancel();
  });
  expect(await failure(parent)).toBe('lost?');
});

test('L3: a fault is not reported while its continuation waits for a lane', async () => {
  const [dispatcher, held] = [open(), gate()];
  dispatcher.run(() => held, { lane: 'x' });
  const source = createTaskSource(dispatcher);
  const handler = source.task.continueWith(() => 'handled', { lane: 'x' });
  source.fault('waiting');
  await dispatcher.yield();
  held.open();
  expect([await handler, dispatcher.faults]).toEqual(['handled', []]);
});
