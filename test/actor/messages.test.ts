import { AsyncLocalStorage } from 'node:async_hooks';
import { all, defineActor, spawn, supervise } from 'callboard';
import { explore } from 'callboard/testing';
import { expect, test } from 'vitest';
import { failure, open } from '../support/dispatcher.js';
import { hollow, worker } from './fixtures/actors.js';
import { tally } from './fixtures/typed-actors.js';
import { barrier, everywhere, local, notebook, onRealThreads, PLACEMENTS } from './placements.js';

const upTo = (length) => Array.from({ length }, (_, n) => n);

everywhere('async handlers run one at a time, in the order sent', async ({ start }) => {
  const ref = start();
  for (const n of upTo(12)) ref[n % 2 ? 'tell' : 'ask'].addSlowly(n);
  expect(await ref.ask.seen()).toEqual(upTo(12));
});

onRealThreads('each of several senders keeps its order', async ({ start }) => {
  const [target, ...senders] = [start(), start(), start({ thread: 'other' }), start({ thread: undefined })];
  await all(senders.map((sender, from) => sender.ask.flood(target, from, 2_000)));
  const seen = await target.ask.seen();
  for (const from of upTo(3)) expect(seen.filter(([by]) => by === from).map(([, n]) => n)).toEqual(upTo(2_000));
});

everywhere('mail waits for an async factory', async ({ scope, start }) => {
  const gate = barrier(scope);
  const ref = start({}, { gate: gate.ref });
  const asked = ref.ask.add('early');
  await gate.reached;
  expect(asked.state).toBe('pending');
  gate.open();
  expect(await asked).toBe(1);
});

everywhere(
  'a failing factory faults the actor, fails its mail and runs its clean-ups',
  async ({ scope, start, dead }) => {
    const book = notebook(scope);
    const ref = start({}, { fail: 'no start', book: book.ref });
    ref.tell.add(1);
    const [fault, refusal] = await Promise.all([failure(ref.task), failure(ref.ask.seen())]);
    expect(fault).toBeInstanceOf(RangeError);
    expect(refusal).toMatchObject({ code: 'ERR_ACTOR_STOPPED', cause: fault });
    expect(dead).toMatchObject([{ actor: 'worker', method: 'add', args: [1] }]);
    expect(await book.until(1)).toEqual(['stopped']);
  },
);

everywhere('a factory must return methods', async ({ scope, thread }) => {
  expect((await failure(spawn(scope, hollow, undefined, { thread }).task)).message).toMatch(/an object of methods/);
});

everywhere('a throwing handler faults its ask and the actor, and is reported once', async ({ start, dead }) => {
  const ref = start();
  const [first, second] = [failure(ref.ask.fail('oops')), failure(ref.ask.seen())];
  expect(await first).toBeInstanceOf(RangeError);
  expect(await first).toMatchObject({ code: 'E_MINE', stack: expect.stringContaining('actors.js') });
  expect(await second).toMatchObject({ code: 'ERR_ACTOR_STOPPED', cause: { message: 'oops' } });
  expect(ref.task.state).toBe('faulted');
  ref.tell.add('late');
  expect(dead).toMatchObject([{ args: ['late'], error: { code: 'ERR_ACTOR_STOPPED' } }]);
});

everywhere('the fault of a told message faults the scope if nobody observes it', async ({ scope, thread }) => {
  const parent = scope.run(async (ctx) => {
    const ref = spawn(ctx, worker, undefined, { thread });
    ref.tell.fail('unseen');
    await ref.task.wait();
  });
  expect((await failure(parent)).message).toBe('unseen');
});

everywhere("onError: 'resume' keeps the state, and reports what no ask hears", async ({ start, faults }) => {
  const ref = start({ onError: 'resume' });
  ref.tell.add(1);
  ref.tell.fail('told');
  expect((await failure(ref.ask.fail('asked'))).message).toBe('asked');
  expect(await ref.ask.seen()).toEqual([1]);
  expect(faults.splice(0)).toMatchObject([{ message: 'told' }]);
});

everywhere(
  'a restart keeps the ref and the mail, resets the state and skips the failed message',
  async ({ scope, thread }) => {
    const ref = spawn(supervise(scope, { backoff: 0 }), worker, undefined, { thread });
    ref.tell.add(1);
    const failed = failure(ref.ask.fail('once'));
    ref.tell.add(2);
    ref.tell.add(3);
    expect(await ref.ask.seen()).toEqual([2, 3]);
    expect((await failed).message).toBe('once');
  },
);

everywhere('an unknown method fails an ask, is a dead letter for a tell, and harms nobody', async ({ start, dead }) => {
  const ref = start();
  ref.tell.missing(1);
  for (const name of ['missing', 'toString', 'constructor']) {
    const error = await failure(ref.ask[name]());
    expect(error).toBeInstanceOf(TypeError);
    expect(error.message).toContain(`"worker" has no method "${name}". Its methods are: add,`);
  }
  expect(dead).toMatchObject([{ method: 'missing', args: [1], error: { name: 'TypeError' } }]);
  expect(await ref.ask.echo(1)).toBe(1);
});

everywhere(
  'a waiting ask that is cancelled, aborted or timed out is never handled',
  async ({ start, occupy, dead }) => {
    const ref = start();
    const { open } = await occupy(ref);
    const controller = new AbortController();
    const asks = [
      ref.ask.add('cancelled'),
      ref.askWith({ signal: controller.signal }).add('aborted'),
      ref.askWith({ signal: AbortSignal.abort() }).add('aborted before'),
      ref.askWith({ timeout: 5 }).add('timed out'),
    ];
    expect((await failure(asks[3])).code).toBe('ERR_TIMEOUT');
    asks[0].cancel();
    controller.abort();
    expect(asks.map(({ state }) => state)).toEqual(['cancelled', 'cancelled', 'cancelled', 'faulted']);
    open();
    expect(await ref.ask.seen()).toEqual([]);
    expect(dead).toEqual([]);
  },
);

everywhere('cancelling a running ask ends only the wait', async ({ start, occupy }) => {
  const ref = start();
  const { held, open } = await occupy(ref);
  held.cancel();
  expect(held.state).toBe('cancelled');
  open();
  expect(await ref.ask.echo('on')).toBe('on');
});

everywhere('a timeout ends an ask to oneself, or a cycle of asks, and the actors go on', async ({ start }) => {
  const [a, b] = [start({ onError: 'resume' }), start({ onError: 'resume' })];
  expect((await failure(a.ask.relayWithin(5, a, 'echo'))).code).toBe('ERR_TIMEOUT');
  expect((await failure(a.ask.relay(b, 'relayWithin', 5, a, 'echo'))).code).toBe('ERR_TIMEOUT');
  expect(await all([a.ask.echo(1), b.ask.echo(2)])).toEqual([1, 2]);
});

test.for(PLACEMENTS)('a simulation names the actors that ask each other (thread: %s)', async (thread) => {
  const scenario = (scope) => {
    const [a, b] = ['ping', 'pong'].map((name) => spawn(scope, worker, undefined, { thread, name }));
    return a.ask.relay(b, 'relay', a, 'echo');
  };
  const { cause } = await failure(explore(scenario, { runs: 1 }));
  expect(cause.code).toBe('ERR_DEADLOCK');
  expect(cause.message).toMatch(/ping/);
  expect(cause.message).toMatch(/pong/);
});

everywhere('a full mailbox refuses: a tell throws and an ask faults', async ({ start, occupy, dead }) => {
  const ref = start({ mailbox: 2 });
  const { open } = await occupy(ref);
  ref.tell.add(1);
  const last = ref.ask.add(2);
  expect(() => ref.tell.add(3)).toThrow(/mailbox of "worker" is full/);
  expect((await failure(ref.ask.add(4))).code).toBe('ERR_MAILBOX_FULL');
  open();
  await last;
  expect(await ref.ask.seen()).toEqual([1, 2]);
  expect(dead).toEqual([]);
});

for (const [overflow, kept, dropped] of [
  ['drop-newest', [0, 1], [2, 3]],
  ['drop-oldest', [2, 3], [0, 1]],
]) {
  everywhere(`${overflow} turns the excess into dead letters`, async ({ scope, start, occupy, dead }) => {
    const ref = start({ mailbox: 2, overflow });
    const { open } = await occupy(ref);
    for (const n of upTo(4)) {
      ref.tell.add(n);
      await scope.yield();
    }
    open();
    await ref.ready();
    expect(await ref.ask.seen()).toEqual(kept);
    expect(dead.map(({ args, error }) => [args[0], error.code])).toEqual(dropped.map((n) => [n, 'ERR_MAILBOX_FULL']));
  });
}

everywhere('senders that await ready() never find the mailbox full', async ({ start }) => {
  const ref = start({ mailbox: 2 });
  const produce = async () => {
    for (const n of upTo(10)) {
      await ref.ready();
      ref.tell.addSlowly(n);
    }
  };
  await Promise.all([produce(), produce(), produce()]);
  await ref.ready();
  expect(await ref.ask.seen()).toHaveLength(30);
});

everywhere('ready() does not outwait the actor', async ({ scope, start }) => {
  const book = notebook(scope);
  const ref = start({ mailbox: 1 });
  const held = failure(ref.ask.hang(book.ref));
  await book.until(1);
  ref.tell.add(1);
  const waits = [ref.ready(), ref.ready(), ref.ready()];
  ref.task.kill();
  await Promise.all(waits);
  expect((await held).code).toBe('ERR_ACTOR_STOPPED');
});

everywhere('values, Buffers and errors arrive as they were sent', async ({ start }) => {
  const ref = start();
  const error = Object.assign(new TypeError('sent', { cause: new Error('why') }), { code: 'E_SENT' });
  const values = [undefined, null, -0, Number.NaN, 1n, new Date(5), new Map([[1, new Set([2])]]), [undefined], error];
  for (const value of [...values, Buffer.from('abc'), Buffer.alloc(0), new Float32Array(2)]) {
    expect(await ref.ask.echo(value)).toStrictEqual(value);
  }
  expect(await ref.ask.echo(error)).toMatchObject({ code: 'E_SENT', stack: error.stack, cause: { message: 'why' } });
});

onRealThreads('a TypeScript module can define an actor, with a class for its methods', async ({ scope, thread }) => {
  expect(await spawn(scope, tally, 40, { thread }).ask.add(2)).toBe(42);
});

test('a local message is not copied', async () => {
  const value = { callback() {} };
  expect(await spawn(open(), worker).ask.echo(value)).toBe(value);
});

test("a local factory runs in its spawner's async context, and a handler in its sender's", async () => {
  const storage = new AsyncLocalStorage();
  const reader = defineActor(import.meta.url, 'reader', () => {
    const first = storage.getStore();
    return { read: () => Promise.resolve().then(() => [first, storage.getStore()]) };
  });
  const ref = storage.run('spawner', () => spawn(open(), reader));
  const asks = ['a', 'b', undefined].map((name) => storage.run(name, () => ref.ask.read()));
  expect(await all(asks)).toEqual(['a', 'b', undefined].map((name) => ['spawner', name]));
});

test('an actor that keeps telling itself does not starve the event loop', async () => {
  const dispatcher = open();
  const ref = local(dispatcher, { again: () => ref.tell.again() });
  ref.tell.again();
  await dispatcher.sleep(1);
  expect(ref.task.state).toBe('running');
});

test('a bad argument throws at the call, and is named', () => {
  const dispatcher = open();
  expect(() => spawn(dispatcher, () => ({}))).toThrow(/"actor"/);
  expect(() => defineActor(import.meta.url, 'bad', {})).toThrow(/"factory"/);
  for (const [name, value] of Object.entries({ thread: '', mailbox: 0, overflow: 'spill', onError: 1, grace: -1 })) {
    expect(() => spawn(dispatcher, worker, undefined, { [name]: value })).toThrow(name);
  }
  expect(() => spawn(dispatcher, worker).askWith({ timeout: -1 })).toThrow(/timeout/);
});
