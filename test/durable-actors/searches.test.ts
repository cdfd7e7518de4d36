import { checkLinearizable, explore } from 'callboard/testing';
import { defineDurableActor } from 'callboard/workflow';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { defineLog, engineWith, errorOf, logOf } from '../support/durable-actors.ts';
import { runs } from '../support/runs.ts';
import '../support/warnings.ts';
import { despiteCrashes, HOUR } from '../support/workflows.ts';

const account = defineDurableActor('account', { balance: 5 }, (state, ctx) => ({
  deposit: (amount) => (state.balance += amount),
  pay(to, amount) {
    if (amount > state.balance) throw new Error('Not enough.');
    state.balance -= amount;
    ctx.actor(account, to).tell.deposit(amount);
  },
}));

test('transfers over three engines keep their total, whatever crashes', () =>
  despiteCrashes(async (scope) => {
    const keys = [...'abc'];
    const refs = await Promise.all(keys.map(async (key) => (await engineWith(scope, account)).actor(account, key)));
    await Promise.allSettled(refs.flatMap((ref, n) => keys.map((to) => ref.ask.pay(to, n + 2))));
    await scope.sleep(HOUR);
    const states = await Promise.all(refs.map((ref) => ref.read()));
    expect(states.reduce((sum, { balance }) => sum + balance, 0)).toBe(15);
  }));

test('a caller who has missed the reply asks again with its key, and gets it with no second effect', () =>
  despiteCrashes(async (scope) => {
    const actor = defineLog();
    const [gone, other] = [await engineWith(scope, actor), await engineWith(scope, actor)];
    const ask = (engine) => engine.actor(actor, 'a').askWith({ idempotencyKey: 'k' }).add(1);
    const missed = ask(gone).catch(() => {});
    await scope.yield();
    gone.crash();
    await Promise.all([gone.close(), missed]);
    expect([await ask(other), await ask(other), await logOf(other.actor(actor, 'a'))]).toEqual([1, 1, [1]]);
  }));

test('a search finds a handler that is not safe to repeat, and passes one that uses its idempotencyKey', async () => {
  const billing = (keyOf) => async (scope) => {
    const charges = new Set();
    const actor = defineLog((_, ctx) => ({ charge: () => void charges.add(keyOf(ctx)) }));
    await (await engineWith(scope, actor)).actor(actor, 'a').ask.charge();
    if (charges.size > 1) throw new Error('Charged twice.');
  };
  const unsafe = billing(() => Symbol());
  const { cause, trace } = await errorOf(explore(unsafe, { faults: { crashes: 1 } }));
  expect([cause.message, trace]).toEqual(['Charged twice.', expect.stringContaining('actor log "a"')]);
  expect(trace).not.toContain('\u0002');
  await despiteCrashes(billing((ctx) => ctx.idempotencyKey));
});

test('a deadlock names the actor that nobody hosts', async () => {
  const scenario = async (scope) => (await engineWith(scope, account, { actors: [] })).actor('account', 'a').ask.pay();
  const { message } = await errorOf(explore(scenario));
  expect([message, message.includes('\u0002')]).toEqual([expect.stringContaining('actor account "a"'), false]);
});

const amounts = fc.tuple(fc.integer({ min: 1, max: 9 }));

test('the asks of a ref are linearizable despite crashes', async () => {
  const create = async (scope) => (await engineWith(scope, account)).actor(account, 'a').ask;
  const options = { runs: runs(80), faults: { crashes: 2 } };
  expect((await checkLinearizable({ create, operations: { deposit: amounts } }, options)).distinct).toBeGreaterThan(1);
});

test('asks and reads over two engines are linearizable, but a tell and a read are not', async () => {
  const specOf = (kind) => ({
    async create(scope) {
      const refs = await Promise.all([0, 1].map(async () => (await engineWith(scope, account)).actor(account, 'a')));
      return {
        deposit: async (amount) => void (await refs[amount % 2][kind].deposit(amount)),
        read: () => refs[0].read(),
      };
    },
    model() {
      let balance = 5;
      return { deposit: (amount) => void (balance += amount), read: () => ({ balance }) };
    },
    operations: { deposit: amounts, read: fc.constant([]) },
  });
  await checkLinearizable(specOf('ask'), { runs: runs(80), faults: { crashes: 2 } });
  await expect(checkLinearizable(specOf('tell'))).rejects.toThrow('read()');
});
