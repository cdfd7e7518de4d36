import { defineDurableActor } from 'callboard/workflow';
import { expect, test } from 'vitest';
import { defineLog, engineWith, errorOf, logOf, withActor } from '../support/durable-actors.ts';
import '../support/warnings.ts';
import { fail, HOUR } from '../support/workflows.ts';

test('a handler that changes its state, tells another actor and throws leaves no change and no tell', () => {
  const actor = defineLog((state, ctx) => ({
    async spoil() {
      state.log.push('spoilt');
      ctx.actor('log', 'b').tell.add('told');
      ctx.setTimer('t', 10).add('timer');
      await Promise.resolve();
      throw Object.assign(new RangeError('No.'), { code: 'NO' });
    },
  }));
  return withActor(actor, async ({ scope, engine, ref }) => {
    const [, error, length] = await Promise.all([ref.ask.add(1), errorOf(ref.ask.spoil()), ref.ask.add(2)]);
    await scope.sleep(HOUR);
    expect([error instanceof RangeError, error.code, length, await logOf(ref)]).toEqual([true, 'NO', 2, [1, 2]]);
    expect([await engine.listActors({ actor }), await engine.deadLetters()]).toEqual([['a'], []]);
  });
});

test('nested objects may be replaced, and Maps, Sets and Dates changed in place', () => {
  const initial = { owner: { name: '' }, items: new Map(), tags: new Set(), at: new Date(0) };
  const actor = defineDurableActor('cart', initial, (state) => ({
    fill(name) {
      state.owner = { name };
      state.items.set(name, { count: 1n });
      state.tags.add(name);
      state.at.setTime(5);
    },
  }));
  return withActor(actor, async ({ scope, engine, ref }) => {
    await ref.ask.fill('x');
    await scope.sleep(HOUR);
    await ref.ask.fill('y');
    const items = new Map([...'xy'].map((name) => [name, { count: 1n }]));
    expect(await ref.read()).toEqual({ owner: { name: 'y' }, items, tags: new Set('xy'), at: new Date(5) });
    expect([await engine.actor(actor, 'b').read(), initial.items.size]).toEqual([initial, 0]);
  });
});

test('parts of the state that a factory keeps are put back too when a handler throws', () => {
  const actor = defineDurableActor('list', { items: [] }, ({ items }) => ({
    add(item) {
      items.push(item);
      if (item < 0) throw new Error('Negative.');
      return this.all();
    },
    all: () => items,
  }));
  return withActor(actor, async ({ ref }) => {
    const results = await Promise.allSettled([1, -1, 2].map((item) => ref.ask.add(item)));
    expect(results.map(({ value }) => value)).toEqual([[1], undefined, [1, 2]]);
  });
});

test('arguments, results and reads are copies', () =>
  withActor(
    defineLog((state) => ({ all: () => state.log })),
    async ({ ref }) => {
      const item = { n: 1 };
      const told = ref.tell.add(item);
      item.n = 2;
      await told;
      (await ref.ask.all()).push('result');
      (await logOf(ref)).push('read');
      expect(await ref.ask.all()).toEqual([{ n: 1 }]);
    },
  ));

test('a factory may be async, and may give an instance of a class', () => {
  class Counter {
    constructor(private readonly state) {}
    add() {
      return ++this.state.n;
    }
  }
  const actor = defineDurableActor('counter', { n: 0 }, async (state) => new Counter(state));
  return withActor(actor, async ({ ref }) => expect([await ref.ask.add(), await ref.ask.add()]).toEqual([1, 2]));
});

test.each(['missing', 'constructor', '__proto__', 'toString', ''])(
  'an ask of "%s" gets a TypeError, and the actor goes on',
  (method) =>
    withActor(defineLog(), async ({ ref }) => {
      const error = await errorOf(ref.ask[method]());
      expect(error).toEqual(new TypeError(`"log" has no method "${method}". Its methods are: add.`));
      expect(await ref.ask.add(1)).toBe(1);
    }),
);

test('a result that cannot be stored fails its ask and changes nothing, but is no matter to a tell', () => {
  const actor = defineLog((state) => ({ subscribe: () => state.log.push(1) && (() => {}) }));
  return withActor(actor, async ({ ref }) => {
    expect((await errorOf(ref.ask.subscribe())).message).toMatch('The result of "log.subscribe" cannot be stored');
    await ref.tell.subscribe();
    expect(await ref.ask.add(2)).toBe(2);
  });
});

test('the context refuses an ask', () =>
  withActor(
    defineLog((_, ctx) => ({ ask: () => ctx.actor('log', 'b').ask.add(1) })),
    ({ ref }) => expect(ref.ask.ask()).rejects.toThrow('An actor cannot ask another'),
  ));

test('the context refuses an effect in the factory', () =>
  withActor(
    defineLog((_, ctx) => ctx.delete()),
    ({ ref }) => expect(ref.ask.add(1)).rejects.toThrow('ctx.delete of "log" was used outside a handler'),
  ));

test('dead letters are listed by actor, key and page, and can be sent again or dropped', () => {
  let isMended = false;
  const actor = defineLog((state) => ({ risky: (n) => (isMended ? state.log.push(n) : fail(`Bad ${n}.`)()) }));
  return withActor(actor, async ({ scope, engine, ref }) => {
    for (const [n, key] of [...'aab'].entries()) await engine.actor(actor, key).tell.risky(n);
    await scope.sleep(HOUR);
    const [first, second, third] = await engine.deadLetters();
    expect(first).toMatchObject({ actor: 'log', key: 'a', method: 'risky', args: [0], error: new Error('Bad 0.') });
    expect(await engine.deadLetters({ actor, key: 'b' })).toEqual([third]);
    expect(await engine.deadLetters({ actor: 'log', after: first.id, limit: 1 })).toEqual([second]);
    expect(await engine.deadLetters({ actor: 'other' })).toEqual([]);
    isMended = true;
    const resent = await Promise.all([engine.resendDeadLetter(first.id), engine.resendDeadLetter(first.id)]);
    const dropped = [await engine.dropDeadLetter(second.id), await engine.resendDeadLetter(second.id)];
    await scope.sleep(HOUR);
    expect([...resent, ...dropped]).toEqual([true, false, true, false]);
    expect([await logOf(ref), await engine.deadLetters()]).toEqual([[0], [third]]);
  });
});

test('a client that has only the name can tell, ask, read and list', () =>
  withActor(defineLog(), async ({ scope }) => {
    const client = await engineWith(scope, undefined, { actors: [] });
    const ref = client.actor('log', 'a');
    expect(await ref.read()).toBeUndefined();
    await ref.tell.add(1);
    expect([await ref.ask.add(2), await logOf(ref)]).toEqual([2, [1, 2]]);
    for (const key of ['c', 'b']) await client.actor('log', key).ask.add(1);
    expect(await client.listActors({ actor: 'log', after: 'a', limit: 1 })).toEqual(['b']);
    expect([await client.actorNames(), await client.list()]).toEqual([['log'], []]);
  }));

test('a bad definition is refused with its cause', () => {
  const methods = () => ({});
  const bad = [
    [['', {}, methods], '"name"'],
    [['a\n', {}, methods], '"name"'],
    [['a', 0, methods], '"initial"'],
    [['a', { f() {} }, methods], 'The initial state of "a" cannot be stored'],
    [['a', {}, {}], '"factory"'],
    [['a', {}, methods, { version: 0 }], '"version"'],
    [['a', {}, methods, { expireAfter: 0 }], '"expireAfter"'],
    [['a', {}, methods, { mailbox: 0 }], '"mailbox"'],
    [['a', {}, methods, { expiresAfter: 5 }], 'expiresAfter'],
  ];
  for (const [args, cause] of bad) expect(() => defineDurableActor(...args)).toThrow(cause);
});

test('a bad call is refused with its cause, and stores nothing', () => {
  const actor = defineLog();
  return withActor(actor, async ({ scope, engine, ref }) => {
    const bad = [
      [() => engine.actor({ name: 'log' }, 'a'), '"actor"'],
      [() => engine.actor(actor, 7), '"key"'],
      [() => engine.actor(actor, ''), '"key"'],
      [() => ref.tellWith({ delay: -1 }), '"delay"'],
      [() => ref.tellWith({ idempotencyKey: 7 }), '"idempotencyKey"'],
      [() => ref.askWith({ delay: 5 }), 'delay'],
      [() => ref.ask.add(() => {}), 'The message "add" to "log" cannot be stored'],
      [() => engine.start(actor), '"log" is a durable actor'],
      [() => engine.listActors(), '"actor"'],
      [() => engine.listActors({ actor, limit: 0 }), '"limit"'],
      [() => engine.deadLetters({ key: 'a' }), '"actor"'],
      [() => engine.dropDeadLetter('1'), '"id"'],
      [() => engineWith(scope, {}), 'made by defineDurableActor'],
      [() => engineWith(scope, actor, { actors: [actor, defineLog()] }), 'two named "log"'],
    ];
    for (const [call, cause] of bad) await expect(async () => call()).rejects.toThrow(cause);
    expect(await engine.actorNames()).toEqual([]);
  });
});

test('a factory that gives no methods fails each ask with the cause', () =>
  withActor(
    defineDurableActor('empty', {}, () => {}),
    ({ ref }) => expect(ref.ask.add()).rejects.toThrow('an object of methods'),
  ));
