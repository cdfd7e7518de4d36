import { defineActor, spawn } from 'callboard';
import { expect, test } from 'vitest';
import { failure, isCollected, open } from '../support/dispatcher.js';
import { worker } from './fixtures/actors.js';
import { everywhere, inSimulation, notebook, onRealThreads } from './placements.js';

everywhere('stop() handles the waiting mail, and no later mail', async ({ start, dead }) => {
  const ref = start();
  ref.tell.addSlowly(1);
  const seen = ref.ask.seen();
  const stopped = ref.stop();
  ref.tell.add(2);
  expect((await failure(ref.ask.seen())).code).toBe('ERR_ACTOR_STOPPED');
  await Promise.all([stopped, ref.stop()]);
  expect([seen.result, ref.task.state]).toEqual([[1], 'completed']);
  expect(dead).toMatchObject([{ args: [2] }]);
});

everywhere(
  'stop() forces a stuck handler after the grace, and still cleans up',
  async ({ scope, dispatcher, start, dead }) => {
    const book = notebook(scope);
    const abandoned = [];
    dispatcher.on('abandoned', ({ name }) => abandoned.push(name));
    const ref = start({ grace: 10 }, { book: book.ref });
    const stuck = failure(ref.ask.hang(book.ref));
    ref.tell.add('behind');
    await book.until(1);
    await ref.stop();
    expect(await stuck).toMatchObject({ code: 'ERR_ACTOR_STOPPED', message: expect.stringMatching(/force.*"hang"/) });
    expect([ref.task.state, abandoned]).toEqual(['cancelled', ['worker']]);
    expect(dead).toMatchObject([{ args: ['behind'] }]);
    expect(await book.until(2)).toEqual(['hanging', 'stopped']);
  },
);

everywhere('a cancel unwinds the handler, and waiting mail becomes dead letters', async ({ scope, start, dead }) => {
  const book = notebook(scope);
  const ref = start({ grace: Infinity }, { book: book.ref });
  const asleep = failure(ref.ask.sleep(book.ref));
  ref.tell.add(1);
  ref.tell.add(2);
  await book.until(1);
  ref.task.cancel();
  await ref.task.wait();
  expect([ref.task.state, (await asleep).code]).toEqual(['cancelled', 'ERR_ACTOR_STOPPED']);
  expect(dead.map(({ args }) => args)).toEqual([[1], [2]]);
  expect(await book.until(2)).toEqual(['asleep', 'stopped']);
});

everywhere('a kill does not wait for the grace', async ({ scope, start, dead }) => {
  const book = notebook(scope);
  const ref = start({ grace: Infinity });
  ref.tell.hang(book.ref);
  await book.until(1);
  ref.task.kill();
  await ref.task.wait();
  expect(ref.task.state).toBe('cancelled');
  expect(dead).toMatchObject([{ method: 'hang' }]);
});

everywhere('an actor that is cancelled at once never starts', async ({ scope, start }) => {
  const book = notebook(scope);
  const ref = start({}, { book: book.ref });
  const asked = failure(ref.ask.seen());
  ref.task.cancel();
  expect(ref.task.state).toBe('cancelled');
  expect([(await asked).code, book.notes]).toEqual(['ERR_ACTOR_STOPPED', []]);
});

everywhere('an actor ends with its scope, before it', async ({ scope, thread }) => {
  const book = notebook(scope);
  const { ref } = await scope.run(async (ctx) => {
    const ref = spawn(ctx, worker, { book: book.ref }, { thread });
    await ref.ask.seen();
    return { ref };
  });
  expect(ref.task.state).toBe('cancelled');
  expect(await book.until(1)).toEqual(['stopped']);
});

inSimulation('however an actor ends, each message is handled once or reported', async ({ scope, start, dead }) => {
  for (const end of [(ref) => ref.task.cancel(), (ref) => ref.stop(), (ref) => ref.tell.quit()]) {
    const book = notebook(scope);
    const ref = start();
    const ending = scope.run((ctx) => ctx.yield().then(() => end(ref)));
    for (let n = 0; n < 5; n++) {
      ref.tell.relay(book.ref, 'note', n);
      await scope.yield();
    }
    await ending;
    await ref.task.wait();
    expect([...book.notes, ...dead.splice(0).map(({ args }) => args[2])].sort()).toEqual([0, 1, 2, 3, 4]);
  }
});

everywhere('ctx.stop() is a normal exit after the current message', async ({ start, dead }) => {
  const ref = start();
  const quit = ref.ask.quit();
  ref.tell.add(1);
  await ref.task;
  expect(quit.state).toBe('completed');
  expect(dead).toMatchObject([{ args: [1] }]);
});

everywhere('clean-ups run in turn, the last added first', async ({ scope, start }) => {
  const book = notebook(scope);
  const ref = start();
  for (const name of ['first', 'second']) ref.tell.cleanUp(book.ref, name);
  await ref.stop();
  expect(await book.until(2)).toEqual(['second', 'first']);
});

everywhere('a throwing clean-up faults the actor, and the others still run', async ({ scope, start }) => {
  const book = notebook(scope);
  const ref = start({}, { book: book.ref });
  ref.tell.cleanUpBadly();
  void ref.stop();
  expect((await failure(ref.task)).message).toBe('messy');
  expect(await book.until(1)).toEqual(['stopped']);
});

onRealThreads('any number of clean-ups can run', async ({ start }) => {
  const ref = start();
  await ref.ask.cleanUpMany(50_000);
  await ref.stop();
  expect(ref.task.state).toBe('completed');
});

everywhere("an actor's tasks, timers and child actors end with it", async ({ scope, start }) => {
  const book = notebook(scope);
  const ref = start();
  ref.tell.background(book.ref);
  ref.tell.tick(book.ref);
  const child = await ref.ask.child({ book: book.ref });
  await child.ask.seen();
  await book.until(2);
  await ref.stop();
  expect([ref.task.state, child.task.state]).toEqual(['completed', 'cancelled']);
  expect((await book.until(4)).sort()).toEqual(['stopped', 'task began', 'task ended', 'tick']);
});

everywhere('an actor can dispatch, stream, report progress and spawn on a thread', async ({ start }) => {
  const ref = start();
  const progress = [];
  ref.task.on('progress', (value) => progress.push(value));
  ref.tell.progress('half');
  expect(await ref.ask.dispatch('there')).toBe('there');
  expect(await ref.ask.stream(3)).toEqual([0, 1, 2]);
  const child = await ref.ask.child(undefined, { thread: 'dedicated' });
  expect([await child.ask.echo(1), progress]).toEqual([1, ['half']]);
});

everywhere('an unobserved fault of a timer or a child actor faults the actor at once', async ({ start }) => {
  const [timed, parent] = [start(), start()];
  const faults = Promise.all([failure(timed.task), failure(parent.task)]);
  timed.tell.tickBadly();
  parent.tell.child({ fail: 'bad child' });
  expect(await faults).toMatchObject([{ message: 'bad tick' }, { message: 'bad child' }]);
});

everywhere('a watcher hears of a fault, and thereby observes it', async ({ scope, start }) => {
  const book = notebook(scope);
  const [watcher, watched] = [start(), start()];
  await watcher.ask.watch(watched, book.ref);
  watched.tell.fail('down');
  expect(await book.until(1)).toEqual([['faulted', 'down']]);
});

everywhere('a watcher hears of an end that is past', async ({ scope, start }) => {
  const book = notebook(scope);
  const [watcher, watched] = [start(), start()];
  await watched.stop();
  watcher.tell.watch(watched, book.ref);
  expect(await book.until(1)).toEqual([['completed', undefined]]);
});

everywhere('a watcher that has stopped watching hears and observes nothing', async ({ scope, start, thread }) => {
  const watcher = start();
  const parent = scope.run(async (ctx) => {
    const watched = spawn(ctx, worker, undefined, { thread });
    watcher.tell.watch(watched);
    await watcher.ask.unwatch();
    watched.tell.fail('unseen');
    await watched.task.wait();
  });
  expect((await failure(parent)).message).toBe('unseen');
  expect(await watcher.ask.seen()).toEqual([]);
});

onRealThreads("the news of an end comes after that actor's last messages", async ({ scope, start, occupy }) => {
  const book = notebook(scope);
  const [watcher, watched] = [start(), start()];
  await watcher.ask.watch(watched, book.ref);
  const { open } = await occupy(watcher);
  watched.tell.lastWords(watcher, 2_000);
  await watched.task;
  open();
  await book.until(1);
  expect((await watcher.ask.seen()).indexOf('completed')).toBe(2_000);
});

everywhere('a full mailbox never drops the news of an end', async ({ scope, start, occupy }) => {
  const book = notebook(scope);
  const [watcher, watched] = [start({ mailbox: 1, overflow: 'drop-oldest' }), start()];
  await watcher.ask.watch(watched, book.ref);
  const { open } = await occupy(watcher);
  await watched.stop();
  for (const n of [1, 2]) watcher.tell.add(n);
  open();
  expect(await book.until(1)).toEqual([['completed', undefined]]);
  await watcher.ready();
  expect(await watcher.ask.seen()).toContain(2);
});

onRealThreads('a stopped actor holds no input or message, and nothing holds it', async ({ start }) => {
  const track = async () => {
    const [input, message] = [{}, {}];
    const [held, dropped] = [start({}, input), start()];
    await held.ask.keep(message);
    await held.ask.relay(dropped, 'echo');
    await Promise.all([dropped.stop(), held.stop()]);
    return { held, traces: [input, message, dropped.task].map((value) => new WeakRef(value)) };
  };
  const neighbour = start();
  const { held, traces } = await track();
  expect(await Promise.all(traces.map(isCollected))).toEqual([true, true, true]);
  expect([held.task.state, await neighbour.ask.echo(1)]).toEqual(['completed', 1]);
});

test('an idle local actor takes less than 1 kB', async () => {
  const dispatcher = open();
  const counter = defineActor(import.meta.url, 'counter', (count) => ({ add: (by) => (count += by) }));
  const heap = () => {
    globalThis.gc();
    return process.memoryUsage().heapUsed;
  };
  const before = heap();
  const refs = Array.from({ length: 50_000 }, () => spawn(dispatcher, counter, 0));
  await dispatcher.yield();
  expect((heap() - before) / refs.length).toBeLessThan(1_000);
  expect(await refs[0].ask.add(1)).toBe(1);
});
