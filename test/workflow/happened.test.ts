// Steps whose bodies returned, and that failed all the same.

import { defineJob } from 'callboard';
import { simulate } from 'callboard/testing';
import { defineWorkflow } from 'callboard/workflow';
import { describe, expect, test } from 'vitest';
import { failure } from '../support/dispatcher.ts';
import { begin, DAY, despiteCrashes, fail, HOUR } from '../support/workflows.ts';

class Receipt {
  constructor(readonly key) {}
}

/** Takes each key once. */
function createBank() {
  const open = new Set();
  const keys = new Set();
  const charge = ({ idempotencyKey: key }) => {
    if (!keys.has(key)) open.add(key);
    keys.add(key);
    return key;
  };
  return { open, keys, charge, refund: ({ key }) => void open.delete(key) };
}

const reserve = (wf) => wf.step('reserve', () => {}, { undo() {} });

describe.each([
  ['cannot be stored', 'ERR_NOT_STORABLE', {}, (key) => new Receipt(key)],
  ['is too large', 'ERR_NOT_STORABLE', {}, (key) => ({ key, text: 'x'.repeat(10_000) })],
  ['comes after its timeout', 'ERR_TIMEOUT', { timeout: 5 }, (key, ctx) => ctx.sleep(HOUR).catch(() => ({ key }))],
])('a step whose result %s', (_, code, options, spoil) => {
  async function chargeAndRetry(scope, hasUndo, beforeRetry = (_error, _bank) => {}) {
    const bank = createBank();
    let isMended = false;
    const body = async (_, wf) => {
      await reserve(wf);
      const charge = (ctx) => (isMended ? { key: bank.charge(ctx) } : spoil(bank.charge(ctx), ctx));
      await wf
        .step('charge', charge, { ...options, ...(hasUndo && { undo: bank.refund }) })
        .finally(() => wf.sleep(DAY));
    };
    const { run } = await begin(scope, body, undefined, { maxValueSize: 5_000, cache: 0 });
    beforeRetry(await failure(run.result()), bank);
    isMended = true;
    await run.retry();
    await run.result();
    return [bank.open.size, bank.keys.size];
  }

  test('is undone with the live value, and then retried under a new key', () =>
    simulate(async (scope) => {
      const check = (error, bank) => expect([error.code, bank.open.size]).toEqual([code, 0]);
      expect(await chargeAndRetry(scope, true, check)).toEqual([1, 2]);
    }));

  test('keeps its key in a retry if it has no undo', () =>
    simulate(async (scope) => expect(await chargeAndRetry(scope, false)).toEqual([1, 1])));

  test('is refunded, or repeated under its key, whenever the engine crashes', async () => {
    const met = new Set();
    await despiteCrashes(async (scope) => {
      const [open, keys] = await chargeAndRetry(scope, true, (error) => met.add(error.errors?.[1].message ?? 'undone'));
      // None stands if the crash came between the refund and its record. The run's fault then says to check.
      expect([
        [1, 2],
        [1, 1],
        [0, 1],
      ]).toContainEqual([open, keys]);
    });
    expect([...met].sort()).toEqual([expect.stringMatching(/"charge" cannot be undone.*idempotencyKey/), 'undone']);
  });
});

test.each([
  ['has no undo', {}],
  ['has an undo that faults', { undo: fail('no refund') }],
])('a completed step that %s keeps its key in each retry that goes back before it', (_, options) =>
  simulate(async (scope) => {
    const bank = createBank();
    let faults = 2;
    const body = async (_, wf) => {
      await reserve(wf);
      await wf.step('charge', bank.charge, options);
      await wf.step('ship', () => faults-- > 0 && fail('no van')());
    };
    const { run } = await begin(scope, body);
    while (await run.result().catch(() => true)) await run.retry();
    expect([faults, bank.keys.size]).toEqual([-1, 1]);
  }),
);

describe('in a retry', () => {
  /** Runs a body until it completes. It must fault once. Gives each label's keys. */
  const keysOf = (flow) =>
    simulate(async (scope) => {
      const keys = {};
      let isRetried = false;
      const charge = (label) => (ctx) => void (keys[label] ??= new Set()).add(ctx.idempotencyKey);
      const once = () => isRetried || fail('once')();
      const { run } = await begin(scope, (_, wf) => flow(wf, { charge, once, isRetried: () => isRetried }));
      await failure(run.result());
      isRetried = true;
      await run.retry();
      await run.result();
      const all = Object.values(keys).flatMap((set) => [...set]);
      expect(new Set(all).size, 'two steps share a key').toBe(all.length);
      return Object.fromEntries(Object.entries(keys).map(([label, { size }]) => [label, size]));
    });

  test.each(['reserve', undefined])('branches that now end in another order keep their own keys (%s)', async (name) => {
    const flow = async (wf, { charge, once, isRetried }) => {
      const branch = async (customer) => {
        const isSlow = isRetried() === (customer === 'a');
        await wf.step(name ?? `reserve ${customer}`, (ctx) => ctx.sleep(isSlow ? 20 : 10), { undo() {} });
        await wf.step('charge', charge(customer));
      };
      await Promise.all([branch('a'), branch('b')]);
      await wf.step('ship', once);
    };
    expect(await keysOf(flow)).toEqual({ a: 1, b: 1 });
  });

  test.each([
    ['distinct names', (step, customer) => `${step} ${customer}`],
    ['one name', (step) => step],
    ['one name for the charge', (step, customer) => (step === 'charge' ? step : `${step} ${customer}`)],
  ])('a loop that had skipped a customer charges each under one key, with %s', async (_, nameOf) => {
    const flow = async (wf, { charge, once }) => {
      const errors = [];
      for (const customer of 'ab') {
        const check = wf.step(nameOf('check', customer), () => customer === 'a' && once());
        await check
          .then(() => wf.step(nameOf('charge', customer), charge(customer)))
          .catch((error) => errors.push(error));
      }
      if (errors.length > 0) throw errors[0];
    };
    expect(await keysOf(flow)).toEqual({ a: 1, b: 1 });
  });

  test('a step keeps its key though mended code calls another before it', async () => {
    const flow = async (wf, { charge, once, isRetried }) => {
      await reserve(wf);
      if (isRetried()) await wf.step('check', () => {});
      await wf.step('charge', charge('a'));
      await wf.step('ship', once);
    };
    expect(await keysOf(flow)).toEqual({ a: 1 });
  });

  test('a step that timed out with no answer keeps its key', async () => {
    const flow = async (wf, { charge, isRetried }) => {
      await reserve(wf);
      await wf.step('charge', (ctx) => charge('a')(ctx) ?? ctx.sleep(isRetried() ? 0 : HOUR), { timeout: 5 });
    };
    expect(await keysOf(flow)).toEqual({ a: 1 });
  });

  test('the steps of a completed child that was not undone keep their keys, at any depth', async () => {
    let note;
    const inner = defineWorkflow('inner', (_, wf) => wf.step('charge', (ctx) => note(ctx)));
    const outer = defineWorkflow('outer', (_, wf) => wf.child(inner));
    const flow = async (wf, { charge, once }) => {
      note = charge('a');
      await reserve(wf);
      await wf.child(outer);
      await wf.step('ship', once);
    };
    expect(await keysOf(flow)).toEqual({ a: 1 });
  });
});

test('a step whose first attempt returned late is not forgotten in a crash before its second', () =>
  simulate(async (scope) => {
    const charge = (ctx) => (ctx.attempt === 1 ? ctx.sleep(HOUR).catch(() => 'receipt') : fail('503')());
    const options = { timeout: 5, retry: { attempts: 2, backoff: DAY }, undo() {} };
    const { engine, run } = await begin(scope, (_, wf) => wf.step('charge', charge, options));
    await scope.sleep(HOUR).then(() => engine.crash());
    expect((await failure(run.result())).message).toContain('"charge" cannot be undone');
  }));

test('a job whose result cannot leave its thread says that it was not undone, and keeps its key', () =>
  simulate(async (scope) => {
    const bank = createBank();
    const charge = defineJob(import.meta.url, 'charge', (_, ctx) => ({ key: bank.charge(ctx), print() {} }));
    const body = (_, wf) => reserve(wf).then(() => wf.dispatch(charge, undefined, { undo: bank.refund }));
    const { run } = await begin(scope, body);
    const { errors } = await failure(run.result());
    expect(errors.map(({ code }) => code)).toEqual(['ERR_NOT_CLONEABLE', 'ERR_NOT_STORABLE']);
    await run.retry();
    await failure(run.result());
    expect(bank.keys.size).toBe(1);
  }));
