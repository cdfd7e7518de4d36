// Which record a call gets, once the code has changed.

import { defineJob } from 'callboard';
import { simulate } from 'callboard/testing';
import { defineWorkflow } from 'callboard/workflow';
import { describe, expect, test } from 'vitest';
import { DAY, engineOf, HOUR } from '../support/workflows.ts';

const lookUp = defineJob(import.meta.url, 'look up', (name) => `account of ${name}`);
const lookUpChild = defineWorkflow('look up', (name) => `account of ${name}`);
const OWN = ['account of a', 'account of b'];
const MIXED = expect.stringMatching(/may have changed places.*distinct names.*kill\(\)/);

/** Runs `before` for an hour, and then `after`, each followed by a day's sleep. Gives the result, or why the run is kept. */
const deployed = (before, after) =>
  simulate(async (scope) => {
    const flowOf = (part) =>
      defineWorkflow('flow', async (_, wf) => {
        const result = await part(wf);
        await wf.sleep(DAY);
        return result;
      });
    const old = flowOf(before);
    const engine = await engineOf(scope, [old], { grace: 0 });
    await engine.start(old, undefined, { id: 'run' });
    await scope.sleep(HOUR);
    await engine.close();
    const run = await (await engineOf(scope, [flowOf(after)])).get('run');
    return run.result().catch((error) => (error.code === 'ERR_NONDETERMINISM' ? error.message : Promise.reject(error)));
  });

/** A branch for each customer, which makes its call after that many awaits. */
const branches = (call, awaits) => (wf) =>
  Promise.all(
    Object.entries(awaits).map(async ([customer, count]) => {
      for (let left = count; left > 0; left--) await null;
      return call(wf, customer);
    }),
  );

const step = (wf, customer) => wf.step('account', () => `account of ${customer}`);
const TOLD_APART = {
  'steps of distinct names': (wf, customer) => wf.step(`account ${customer}`, () => `account of ${customer}`),
  'dispatches of one job': (wf, customer) => wf.dispatch(lookUp, customer),
  'children of one workflow': (wf, customer) => wf.child(lookUpChild, customer),
};

describe('steps of one name that were in flight together', () => {
  test.each([
    [
      { a: 0, b: 0 },
      { a: 1, b: 0 },
    ],
    [
      { a: 0, b: 1 },
      { a: 2, b: 1 },
    ],
    [
      { a: 0, b: 1 },
      { a: 1, b: 1 },
    ],
    [
      { a: 300, b: 300 },
      { a: 301, b: 300 },
    ],
    [
      { a: 0, b: 0 },
      { c: 0, a: 0, b: 0 },
    ],
    [{ a: 0, b: 0 }, { b: 0 }],
  ])('keep the run when the awaits go from %j to %j', async (before, after) => {
    expect(await deployed(branches(step, before), branches(step, after))).toEqual(MIXED);
  });

  test.each([
    [
      { a: 0, b: 0 },
      { a: 2, b: 2 },
    ],
    [
      { a: 3, b: 0 },
      { a: 3, b: 0 },
    ],
  ])('get their own results when the awaits go from %j to %j', async (before, after) => {
    expect(await deployed(branches(step, before), branches(step, after))).toEqual(OWN);
  });

  test('do not swap their keys if neither had ended', async () => {
    const slow = (wf) => wf.step('charge', (ctx) => ctx.sleep(2 * HOUR));
    expect(await deployed(branches(slow, { a: 0, b: 0 }), branches(slow, { a: 1, b: 0 }))).toEqual(MIXED);
  });

  test('keep the run if one now waits for something later, and only then', async () => {
    const flow = (isLate, awaits) => (wf) => {
      const [first, second, third] = [1, 2, 3].map((ms) => wf.step(`wait ${ms}`, (ctx) => ctx.sleep(ms)));
      const after = async (task, customer) => {
        await task;
        if (awaits) await null;
        return wf.step('account', (ctx) => ctx.sleep(10).then(() => `account of ${customer}`));
      };
      return Promise.all([after(isLate ? third : first, 'a'), after(second, 'b'), third]);
    };
    expect(await deployed(flow(false, false), flow(true, false))).toEqual(MIXED);
    expect(await deployed(flow(false, false), flow(false, true))).toEqual([...OWN, undefined]);
  });
});

describe.each([
  ['sleeps of one length', (wf) => () => wf.sleep(100)],
  [
    'a step that they share',
    (wf, task = wf.step('rates', () => {})) =>
      () =>
        task,
  ],
  [
    'a promise that they share',
    (wf, promise = wf.step('rates', () => {}).then(() => {})) =>
      () =>
        promise,
  ],
])('branches that first wait for %s', (_, waitIn) => {
  const flow = (call, awaits) => (wf) => {
    const wait = waitIn(wf);
    const later = async (wf, customer) => {
      await wait();
      return call(wf, customer);
    };
    return branches(later, awaits)(wf);
  };

  test('keep the run if one is delayed, unless their steps have distinct names', async () => {
    const distinct = TOLD_APART['steps of distinct names'];
    expect(await deployed(flow(step, { a: 0, b: 0 }), flow(step, { a: 1, b: 0 }))).toEqual(MIXED);
    expect(await deployed(flow(distinct, { a: 0, b: 0 }), flow(distinct, { a: 1, b: 0 }))).toEqual(OWN);
  });

  test('go on if both are', async () => {
    expect(await deployed(flow(step, { a: 0, b: 0 }), flow(step, { a: 1, b: 1 }))).toEqual(OWN);
  });
});

test('branches that change places do not exchange their random numbers', async () => {
  const call = (wf, customer, id = wf.random()) => wf.step(`account ${customer}`, () => id);
  expect(await deployed(branches(call, { a: 0, b: 0 }), branches(call, { a: 1, b: 0 }))).toContain('wf.random()');
});

test('receives of one type that may have changed places keep the run', async () => {
  const flow = (awaits) => (wf) => {
    const receive = () => wf.receive('answer', { timeout: 10 }).catch(() => {});
    return branches(receive, awaits)(wf);
  };
  expect(await deployed(flow({ a: 0, b: 0 }), flow({ a: 1, b: 0 }))).toEqual(MIXED);
});

describe.each(Object.entries(TOLD_APART))('%s', (_, call) => {
  test('may change places', async () => {
    expect(await deployed(branches(call, { a: 0, b: 0 }), branches(call, { a: 1, b: 0 }))).toEqual(OWN);
  });

  test('may be reversed, and joined by another', async () => {
    const results = await deployed(branches(call, { a: 0, b: 0 }), branches(call, { c: 0, b: 0, a: 0 }));
    expect(results).toEqual(['account of c', ...OWN.toReversed()]);
  });
});

test('a step keeps its key when it changes places with one of another name', async () => {
  const keys = { a: new Set(), b: new Set() };
  const charge = (wf, customer) =>
    wf.step(`charge ${customer}`, (ctx) => keys[customer].add(ctx.idempotencyKey) && ctx.sleep(2 * HOUR));
  await deployed(branches(charge, { a: 0, b: 0 }), branches(charge, { a: 1, b: 0 }));
  expect([keys.a.size, keys.b.size, new Set([...keys.a, ...keys.b]).size]).toEqual([1, 1, 2]);
});

describe.each(Object.entries(TOLD_APART).slice(1))('%s, one after another', (_, call) => {
  const inTurn = (customers) => async (wf) => {
    const results = [];
    for (const customer of customers) results.push(await call(wf, customer));
    return results;
  };

  test('may have other inputs', async () => {
    for (const inputs of ['xb', 'bc', 'bb']) expect(await deployed(inTurn('ab'), inTurn(inputs))).toEqual(OWN);
    expect(await deployed(branches(call, { a: 0, b: 0 }), branches(call, { x: 0, y: 0 }))).toEqual(OWN);
  });

  test.each(['ba', 'cab'])('never get the record of each other, under the order %s', async (order) => {
    expect(await deployed(inTurn('ab'), inTurn(order))).toMatch(/cannot be replayed/);
  });
});

describe('sleeps', () => {
  test('that change places keep their own ends', async () => {
    const sleep = (wf, customer) => wf.sleep(customer === 'a' ? 10 : 2 * HOUR).then(() => wf.now());
    expect(await deployed(branches(sleep, { a: 0, b: 0 }), branches(sleep, { a: 1, b: 0 }))).toEqual([10, 2 * HOUR]);
  });

  test('side by side keep their places when their lengths double', async () => {
    const flow = (unit) =>
      branches((wf, customer) => wf.sleep(customer === 'a' ? unit : 2 * unit).then(() => step(wf, customer)), {
        a: 0,
        b: 0,
      });
    expect(await deployed(flow(100), flow(200))).toEqual(OWN);
  });

  test('may get other lengths', async () => {
    const backOff = (lengths) => async (wf) => {
      for (const ms of lengths) await wf.sleep(ms);
      return wf.now();
    };
    expect(await deployed(backOff([10, 20, 40]), backOff([20, 40, 80]))).toBe(70);
  });
});

test("a dispatch's input is what it was at the call", async () => {
  const join = defineJob(import.meta.url, 'join', (items) => items.join());
  const flow = (wf) => {
    const batch = ['a', 'b'];
    const task = wf.dispatch(join, batch);
    batch.length = 0;
    return task;
  };
  expect(await deployed(flow, flow)).toBe('a,b');
});
