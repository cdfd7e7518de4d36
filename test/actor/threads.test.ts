import { all, spawn } from 'callboard';
import { expect, test } from 'vitest';
import { failure, next, open } from '../support/dispatcher.js';
import { append, until } from '../support/log.js';
import { application, logFile, node } from '../support/process.js';
import { hidden, worker } from './fixtures/actors.js';
import { lamp } from './fixtures/charts.js';
import { everywhere, onRealThreads, PLACEMENTS, THREADS } from './placements.js';

everywhere('refs cross at any depth, and come back as themselves', async ({ start }) => {
  const ref = start();
  const others = [start({ thread: undefined }), start({ thread: 'other' }), start()];
  const parcel = { list: [{ map: new Map([[others[0], others[1]]]), set: new Set([others[2]]) }] };
  expect(await ref.ask.dig(parcel)).toEqual([1, 1, 1]);
  const { map, set } = (await ref.ask.echo(parcel)).list[0];
  expect([map.get(others[0]) === others[1], set.has(others[2])]).toEqual([true, true]);
  expect(await ref.ask.self()).toBe(ref);
});

everywhere("the ref of an actor's child works from a third place", async ({ start }) => {
  const [parent, third] = [start(), start({ thread: 'other' })];
  const child = await parent.ask.child();
  expect(await third.ask.relay(child, 'add', 'a')).toBe(1);
  expect(await parent.ask.relay(child, 'seen')).toEqual(['a']);
  await third.ask.stopOther(child);
  expect(await parent.ask.stateOf(child)).toBe('completed');
});

everywhere('the ref of an ended actor still tells how it ended, wherever it goes', async ({ start, dead }) => {
  const [ref, ended] = [start({ onError: 'resume' }), start()];
  await ref.ask.keep(ended);
  await failure(ended.ask.fail('gone'));
  expect(await ref.ask.stateOf(ended)).toBe('faulted');
  expect((await failure(ref.ask.relay(ended, 'seen'))).code).toBe('ERR_ACTOR_STOPPED');
  await ref.ask.flood(ended, 'late', 2);
  const back = await ref.ask.kept();
  await back.task.wait();
  expect([back.task.state, back.task.error.message]).toEqual(['faulted', 'gone']);
  expect(dead.map(({ args }) => args[0][1])).toEqual([0, 1]);
});

everywhere("a statechart's ref can be sent, and followed from there", async ({ scope, start, thread }) => {
  const chart = spawn(scope, lamp, undefined, { thread });
  for (const driver of [start(), start({ thread: 'other' })]) {
    expect(await driver.ask.echo(chart)).toBe(chart);
  }
  expect(await start({ thread: 'third' }).ask.drive(chart, { type: 'press' })).toEqual(['off', 'on']);
});

everywhere(
  'what cannot be cloned fails only its own message',
  async ({ start, dead }) => {
    const ref = start();
    expect(() => ref.tell.add(() => {})).toThrow(/message of "worker.add" cannot cross/);
    expect((await failure(ref.ask.add(Symbol()))).code).toBe('ERR_NOT_CLONEABLE');
    expect((await failure(ref.ask.makeFunction())).message).toMatch(/result of "worker.makeFunction" cannot cross/);
    ref.tell.makeFunction();
    expect([await ref.ask.seen(), dead]).toEqual([[], []]);
    expect((await failure(start({}, () => {}).task)).message).toMatch(/input of "worker" cannot cross/);
  },
  THREADS,
);

everywhere(
  'a message and an input are copied at the call',
  async ({ start }) => {
    const value = { n: 1, bytes: new Uint8Array(1) };
    const ref = start({}, value);
    const asks = [ref.ask.input(), ref.ask.echo(value)];
    value.n = value.bytes[0] = 2;
    for (const copy of await all(asks)) expect(copy).toEqual({ n: 1, bytes: new Uint8Array(1) });
  },
  THREADS,
);

onRealThreads(
  'an actor that its module does not export faults with the fix',
  async ({ scope, thread }) => {
    const error = await failure(spawn(scope, hidden(), undefined, { thread }).task);
    expect(error).toMatchObject({ code: 'ERR_JOB_LOAD', message: expect.stringMatching(/"hidden".*defineActor/) });
  },
  THREADS,
);

onRealThreads(
  'an ask that is cancelled behind a blocking handler is never handled',
  async ({ start }) => {
    const [ref, log] = [start(), logFile()];
    ref.tell.block(log);
    const asked = ref.ask.add(1);
    await until(log, 'arrived');
    asked.cancel();
    append(log, 'open');
    expect(await ref.ask.seen()).toEqual([]);
  },
  THREADS,
);

onRealThreads(
  'stop() terminates the thread of a handler that never yields',
  async ({ start, dead }) => {
    const [ref, log] = [start({ grace: 10 }), logFile()];
    const stuck = failure(ref.ask.spin(log));
    ref.tell.add('behind');
    await until(log, 'arrived');
    await ref.stop();
    expect([(await stuck).code, ref.task.state]).toEqual(['ERR_ACTOR_STOPPED', 'cancelled']);
    expect(dead).toMatchObject([{ args: ['behind'] }]);
    expect(await start().ask.echo(1)).toBe(1);
  },
  THREADS,
);

everywhere('a tell from another thread to a full mailbox is a dead letter', async ({ start, occupy, dead }) => {
  const ref = start({ mailbox: 1 });
  const { open } = await occupy(ref);
  await start({ thread: 'other' }).ask.flood(ref, 'far', 2);
  expect(dead).toMatchObject([{ args: [['far', 1]], error: { code: 'ERR_MAILBOX_FULL' } }]);
  open();
});

test('actors share a thread by its name, and it ends with the last of them', async () => {
  const dispatcher = open();
  const refs = ['a', 'a', 'b', 'dedicated', 'dedicated'].map((thread) => spawn(dispatcher, worker, 0, { thread }));
  const ids = await all(refs.map((ref) => ref.ask.threadId()));
  expect([ids[0] === ids[1], new Set([0, ...ids]).size]).toEqual([true, 5]);
  const exits = [];
  dispatcher.on('threadExit', (_, error) => exits.push(error));
  await refs[0].stop();
  expect(await refs[1].ask.threadId()).toBe(ids[0]);
  await Promise.all(refs.map((ref) => ref.stop()));
  while (exits.length < 4) await next(dispatcher, 'threadExit');
  expect([exits, dispatcher.stats().threads]).toEqual([Array(4).fill(undefined), 0]);
});

test('a dead thread faults each actor on it, and no other', async () => {
  const dispatcher = open();
  const [a, b, c] = ['one', 'one', 'two'].map((thread) => spawn(dispatcher, worker, 0, { thread }));
  await b.ask.seen();
  const errors = await Promise.all([a.ask.exit(), a.task, b.task].map(failure));
  expect(errors.map(({ code }) => code)).toEqual(Array(3).fill('ERR_THREAD_CRASHED'));
  expect(await c.ask.echo(1)).toBe(1);
});

const ACTORS = `
  import { createTimer, defineActor } from 'callboard';
  export const clerk = defineActor(import.meta.url, 'clerk', (_, ctx) => ({
    echo: (value) => value,
    say: (text) => ctx.sleep(50).then(() => console.log(text)),
    later: (text) => void createTimer(ctx, () => ctx.self.tell.say(text), { due: 100 }),
    raw: (text) => void setTimeout(() => console.log(text), 100),
    farewell: (text) => ctx.onStop(() => console.log(text)),
  }));`;

for (const [title, code, stdout] of [
  ['exits once its actors are idle', 'console.log(await ref.ask.echo(1));', '1\n'],
  ['exits if its actors never get mail', '', ''],
  ['waits for pending mail', "ref.tell.say('a'); ref.tell.say('b');", 'a\nb\n'],
  ["waits for an actor's timer", "await ref.ask.later('tick');", 'tick\n'],
  ["waits for an actor's plain timer", "await ref.ask.raw('tick');", 'tick\n'],
  [
    'waits for mail to an actor that was idle',
    "await ref.ask.echo(); await root.sleep(100); ref.tell.say('a');",
    'a\n',
  ],
  ['prints what a clean-up logs', "await ref.ask.farewell('bye'); await root.close();", 'bye\n'],
]) {
  test.for(PLACEMENTS)(`a script ${title} (thread: %s)`, async (thread) => {
    const main = `
      import { createDispatcher, spawn } from 'callboard';
      import { clerk } from './actors.js';
      const root = createDispatcher();
      const ref = spawn(root, clerk, undefined, ${JSON.stringify({ thread })});
      ${code}`;
    const ended = await node(application({ 'actors.js': ACTORS, 'main.js': main }), 'main.js');
    expect(ended).toMatchObject({ code: 0, stdout, stderr: '' });
  });
}
