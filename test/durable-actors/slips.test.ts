// Code that looks right, and would otherwise lose a change or do nothing without a word.

import { simulate } from 'callboard/testing';
import { defineDurableActor } from 'callboard/workflow';
import { expect, test } from 'vitest';
import { defineLog, engineWith, withActor } from '../support/durable-actors.ts';
import { takeWarnings } from '../support/warnings.ts';
import { HOUR } from '../support/workflows.ts';

let count = 0;

/** From a text, so that no compiler or linter has its say. */
function warningsOf(factory) {
  defineDurableActor(`actor-${++count}`, {}, new Function(`return ${factory}`)());
  return takeWarnings();
}

test.for([
  ['state', '(state) => ({ reset() { state = {}; } })'],
  ['state', 'async state => ({ reset: () => (state = {}) })'],
  ['cart', 'function make(cart, ctx) { return { reset() { if (ctx.key) cart = {}; } }; }'],
  ['items', '({ total, items }) => ({ drop(x) { items = items.filter((item) => item !== x); } })'],
  ['sum', '({ total: sum }) => ({ add: (n) => (sum += n) })'],
  ['hits', '() => { let hits = 0; return { hit: () => ++hits }; }'],
  ['left', '(state) => { let { left } = state; return { take() { left--; } }; }'],
])('an assignment to "%s" gives a warning in %s', async ([name, factory]) => {
  expect(await warningsOf(factory)).toEqual([expect.stringContaining(`assign to the variable "${name}"`)]);
});

test.for([
  '(state) => ({ is: (other) => state === other, add: () => ++state.count, set(to) { state.state = to; } })',
  '(state) => ({ label() { let state = "a"; state = state.repeat(2); return state; } })',
  '(state) => ({ say: () => `state = 1` /* state = 2 */, ask: () => "state++" })',
  '(state) => ({ sum() { let total = 0; for (const n of state.list) total += n; return total; } })',
  '(state) => { let rate; rate = state.rate ?? 1; return { price: (n) => n * rate }; }',
  '({ items }) => ({ add: (n) => items.push(n), bump: () => ++items[0] })',
  '({ items }) => ({ take(n) { const [first, items] = n; return first; } })',
  '(e) => ({ add(t) { return t.map((e) => (e += 1)); } })',
  '(() => ({})).bind(null)',
])('there is no warning for %s', async (factory) => {
  expect(await warningsOf(factory)).toEqual([]);
});

test('a handler that sets a field of this gives a warning, and one that only calls through this does not', async () => {
  class Methods {
    constructor(public state) {}
    get broken() {
      throw new Error('No getter is run.');
    }
    add = (item) => this.state.log.push(item);
    twice(item) {
      return this.add(item) && this.add(item);
    }
    async reset() {
      await Promise.resolve();
      this.state = { log: [] };
    }
  }
  const actor = defineDurableActor('classy', { log: [] }, (state) => new Methods(state));
  await withActor(actor, ({ ref }) => Promise.all([ref.ask.twice(1), ref.ask.reset()]));
  expect(await takeWarnings()).toEqual([expect.stringContaining('"classy.reset" has set this.state')]);
});

test('a tell to a generator is a dead letter', () =>
  withActor(
    defineLog(({ log }) => ({
      *each() {
        yield log.push(1);
      },
    })),
    async ({ scope, engine, ref }) => {
      await ref.tell.each();
      await scope.sleep(HOUR);
      expect((await engine.deadLetters())[0].error.message).toContain('"log.each" is a generator');
    },
  ));

test('a method named then fails each ask, and does not hold up its key', () =>
  withActor(
    defineLog(() => Object.fromEntries([['then', () => {}]])),
    ({ ref }) => expect(ref.ask.add(1)).rejects.toThrow('has a method named "then"'),
  ));

test('a timer that is given a time in place of a delay gives a warning', async () => {
  const actor = defineLog((_, ctx) => ({ set: (isTime) => ctx.setTimer('t', HOUR + (isTime ? ctx.now() : 0)).add(1) }));
  // Virtual time begins in 1970.
  const setToday = (isTime) =>
    withActor(actor, ({ scope, ref }) => scope.sleep(1.8e12).then(() => ref.ask.set(isTime)));
  await setToday(false);
  expect(await takeWarnings()).toEqual([]);
  await setToday(true);
  expect(await takeWarnings()).toEqual([expect.stringContaining('ctx.setTimer takes a delay')]);
});

test('a migrate with no version is refused', () => {
  expect(() => defineLog(undefined, { migrate: (old) => old })).toThrow('"migrate" that would never run');
});

test.for([
  ['points', {}, 1],
  ['stars', { version: 2, migrate: (old) => old }, 1],
  ['likes', { version: 2, migrate: (old) => ({ ...old, likes: undefined }) }, 0],
])('a new field "%s" gives a warning unless old states are given it', async ([field, options, warnings]) => {
  await simulate(async (scope) => {
    const before = await engineWith(scope, defineLog());
    await before.actor('log', 'a').ask.add(1);
    await before.close();
    const actor = defineDurableActor('log', { log: [], [field]: 0 }, () => ({ look() {} }), options);
    await (await engineWith(scope, actor)).actor(actor, 'a').ask.look();
  });
  expect(await takeWarnings()).toEqual(Array(warnings).fill(expect.stringContaining(`lacks the field "${field}"`)));
});

test('printing the methods of a ref sends nothing', () =>
  withActor(defineLog(), async ({ engine, ref }) => {
    expect(`${ref.ask}`).toBe("[an actor's methods]");
    await ref.ask.add(1);
    expect([await engine.deadLetters(), (await ref.info()).waiting]).toEqual([[], 0]);
  }));

test('a tell that fails in a simulation gives a warning', async () => {
  const actor = defineLog(() => ({ crack: () => JSON.parse('') }));
  await withActor(actor, ({ ref }) => Promise.all([ref.tell.crack(), ref.ask.add(1)]));
  expect(await takeWarnings()).toEqual([expect.stringContaining('A "crack" of the durable actor')]);
});

test('a handler that asks its own key through the engine gives a warning, and one that asks another does not', async () => {
  let outer;
  const actor = defineLog(() => ({ relay: (key) => void outer.actor(actor, key).ask.add(1) }));
  await withActor(actor, async ({ scope, engine, ref }) => {
    outer = engine;
    await ref.ask.relay('other');
    await scope.sleep(HOUR);
  });
  expect(await takeWarnings()).toEqual([]);
  await withActor(actor, async ({ scope, engine, ref }) => {
    outer = engine;
    await ref.ask.relay(ref.key);
    await scope.sleep(HOUR);
  });
  expect(await takeWarnings()).toEqual([expect.stringContaining('asks its own key')]);
});
