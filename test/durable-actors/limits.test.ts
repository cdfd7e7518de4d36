import { join } from 'node:path';
import { createDispatcher } from 'callboard';
import { openEngine } from 'callboard/workflow';
import { expect, onTestFinished, test } from 'vitest';
import { defineLog, engineWith, errorOf, logOf, withActor } from '../support/durable-actors.ts';
import { folder } from '../support/process.ts';
import '../support/warnings.ts';
import { HOUR } from '../support/workflows.ts';

test('a state, a message or timers over maxValueSize are refused, and the actor goes on', () => {
  const text = 'x'.repeat(600);
  const actor = defineLog((_, ctx) => ({ later: (name) => ctx.setTimer(name, HOUR).add(text) }));
  const body = async ({ ref }) => {
    await ref.ask.add(text);
    await expect(ref.ask.add(text.toUpperCase())).rejects.toThrow(
      /The state of actor log "a" takes \d+ bytes, over the limit of 1000/,
    );
    await expect(ref.tell.add(text + text)).rejects.toThrow(/The message "add" to "log" takes/);
    await ref.ask.later('one');
    await ref.ask.later('one');
    await expect(ref.ask.later('two')).rejects.toThrow(/The timers of "log" .* over the limit of 1000/);
    expect(await ref.ask.add(1)).toBe(2);
  };
  return withActor(actor, body, { maxValueSize: 1_000 });
});

test('a full mailbox refuses at once, keeps no key of what it refused, and takes more when it has room', () => {
  const actor = defineLog(undefined, { mailbox: 2 });
  const body = async ({ scope, ref }) => {
    const keyed = ref.tellWith({ idempotencyKey: 'k' });
    await Promise.all([keyed.add(1), ref.tell.add(2), keyed.add(1)]);
    const refused = ref.askWith({ idempotencyKey: 'refused' });
    for (const call of [ref.tell.add, refused.add]) expect((await errorOf(call(3))).code).toBe('ERR_MAILBOX_FULL');
    expect(await ref.info()).toMatchObject({ waiting: 2, mail: [{ args: [1] }, { args: [2] }] });
    await engineWith(scope, actor);
    await scope.sleep(10);
    expect(await refused.add(3)).toBe(3);
  };
  return withActor(actor, body, { concurrency: 0 });
});

test('while one key has 100,000 waiting messages, others are served, and few are held in memory', async () => {
  const heapUsed = () => gc() ?? process.memoryUsage().heapUsed;
  let [handled, before, growth] = [0, 0, 0];
  const actor = defineLog(() => ({
    count() {
      if (++handled === 500) growth = heapUsed() - before;
    },
    report: () => handled,
  }));
  const dispatcher = createDispatcher();
  onTestFinished(() => dispatcher.close());
  const store = join(folder(), 'mail.db');
  const client = await openEngine(dispatcher, { store });
  const { tell } = client.actor('log', 'busy');
  for (let round = 0; round < 20; round++) await Promise.all(Array.from({ length: 5_000 }, () => tell.count()));
  await client.close();
  before = heapUsed();
  const engine = await openEngine(dispatcher, { store, actors: [actor], concurrency: 1 });
  const report = await engine.actor(actor, 'other').ask.report();
  await engine.close();
  expect(report).toBeGreaterThan(500);
  expect(report).toBeLessThan(10_000);
  expect(growth).toBeLessThan(8 * 2 ** 20);
});

test('actors that wake in memory stay within the concurrency', () => {
  let [sleep, working, most] = [undefined, 0, 0];
  const actor = defineLog(() => ({
    async work() {
      most = Math.max(most, ++working);
      await sleep(10);
      working--;
    },
  }));
  const body = async ({ scope, engine }) => {
    sleep = (ms) => scope.sleep(ms);
    for (const _ of [1, 2]) await Promise.all([...'abcdefgh'].map((key) => engine.actor(actor, key).ask.work()));
    expect(most).toBe(2);
  };
  return withActor(actor, body, { concurrency: 2 });
});

test.each([
  ['lets a handler end within the grace', 50, 1],
  ['cancels a handler that outlasts the grace', HOUR, 'ERR_CLOSED'],
])('close() %s, and keeps the asks that it rejects', (_, ms, first) => {
  let sleep: (signal) => Promise<void>;
  const actor = defineLog((state, ctx) => ({
    async slow(item) {
      const length = state.log.push(item);
      await sleep?.(ctx.signal);
      return length;
    },
  }));
  const body = async ({ scope, engine, ref }) => {
    sleep = (signal) => scope.run((ctx) => ctx.sleep(ms), { signal });
    const asks = [1, 2].map((n) =>
      ref
        .askWith({ idempotencyKey: `k${n}` })
        .slow(n)
        .catch(({ code }) => code),
    );
    await scope.sleep(10);
    await engine.close();
    expect([await Promise.all(asks), (await errorOf(ref.tell.add(3))).code]).toEqual([
      [first, 'ERR_CLOSED'],
      'ERR_CLOSED',
    ]);
    sleep = undefined;
    const next = (await engineWith(scope, actor)).actor(actor, 'a');
    expect([await next.askWith({ idempotencyKey: 'k2' }).slow(2), await logOf(next)]).toEqual([2, [1, 2]]);
  };
  return withActor(actor, body, { grace: 100 });
});

test('a handler that fails because its engine is closing runs again, and is no dead letter', () => {
  let lookUp: () => Promise<unknown>;
  const actor = defineLog((state) => ({ copy: async () => state.log.push(await lookUp()) }));
  return withActor(actor, async ({ scope, engine, ref }) => {
    let current = engine;
    lookUp = () => scope.sleep(50).then(() => logOf(current.actor(actor, 'b')));
    await ref.tell.copy();
    await scope.sleep(10);
    await engine.close();
    current = await engineWith(scope, actor);
    await scope.sleep(HOUR);
    expect([await logOf(current.actor(actor, 'a')), await current.deadLetters()]).toEqual([[[]], []]);
  });
});
