import { join } from 'node:path';
import { explore, simulate } from 'callboard/testing';
import { openEngine } from 'callboard/workflow';
import { expect, test } from 'vitest';
import { defineCheckout } from '../../examples/seats/checkout.ts';
import { seat } from '../../examples/seats/seat.ts';
import { usePostgres } from '../support/postgres.ts';
import { folder, ROOT, start } from '../support/process.ts';

const postgres = usePostgres();
const main = (...args) =>
  start(process.execPath, ['--import', 'tsx', 'examples/seats/main.ts', ...args], { cwd: ROOT });

async function serve(store) {
  const child = main(store, '0');
  const [url] = await child.printed(/http:\S+(?=\n)/);
  const call = async (method, path, body?) => {
    const response = await fetch(url + path, { method, body: JSON.stringify(body) });
    return [response.status, await response.json()];
  };
  return {
    call,
    hold: (order, ...seats) => call('PUT', `orders/${order}`, { seats }),
    pay: (order, card = 'visa') => call('POST', `orders/${order}`, { card }),
    statuses: (...seats) => Promise.all(seats.map(async (key) => (await call('GET', `seats/${key}`))[1].status)),
    kill() {
      child.kill('SIGKILL');
      return child.ended;
    },
  };
}

test('a hold outlives a kill, and an order that fails or is cancelled frees its seats', async () => {
  const store = join(folder(), 'seats.db');
  const first = await serve(store);
  expect(await first.hold('ada', '7B', '7C')).toEqual([200, { held: ['7B', '7C'] }]);
  await first.kill();

  const { call, hold, pay, statuses, kill } = await serve(store);
  expect(await hold('bob', '7A', '7B')).toEqual([409, { error: 'Seat 7B is taken.' }]);
  const paid = await pay('ada');
  expect(paid).toMatchObject([200, { seats: ['7B', '7C'] }]);
  expect(await pay('ada')).toEqual(paid);
  await Promise.all([hold('cy', '8A'), hold('di', '8B')]);
  expect(await pay('cy', 'declined')).toEqual([409, { error: 'The card was declined.' }]);
  expect(await call('DELETE', 'orders/di')).toEqual([200, { state: 'cancelled' }]);
  expect(await statuses('7A', '7B', '7C', '8A', '8B')).toEqual(['free', 'sold', 'sold', 'free', 'free']);

  const refused = await Promise.all([hold('ed'), pay('ada', ''), pay('ed'), call('PUT', 'seats/7A'), call('GET', '')]);
  expect(refused.map(([status]) => status)).toEqual([400, 400, 404, 405, 404]);
  expect(await kill()).toMatchObject({ stderr: '', stdout: expect.stringMatching(/^Serving \S+\nCharged 80\.\n$/) });
});

test('of buyers on two nodes, one gets the seats, and can pay on the node that is left', async () => {
  const url = await postgres.database();
  const [a, b] = await Promise.all([serve(url), serve(url)]);
  const answers = await Promise.all([a, b, a, b].map((node, n) => node.hold(`order-${n}`, '7A', '7B')));
  const statuses = answers.map(([status]) => status);
  expect(statuses.toSorted()).toEqual([200, 409, 409, 409]);
  const winner = statuses.indexOf(200);
  const [killed, left] = winner % 2 === 0 ? [a, b] : [b, a];
  await killed.kill();
  expect(await left.pay(`order-${winner}`)).toMatchObject([200, { seats: ['7A', '7B'] }]);
  expect(await left.statuses('7A', '7B')).toEqual(['sold', 'sold']);
});

const HOLD_FOR = 600_000;

async function openOffice(scope, chargeTime = 0) {
  const [charged, refunded] = [new Set(), new Set()];
  const checkout = defineCheckout({
    async charge(_card, _amount, key) {
      charged.add(key);
      if (chargeTime > 0) await scope.sleep(chargeTime);
      return key;
    },
    refund: async (payment) => void refunded.add(payment),
  });
  const engine = await openEngine(scope, { store: ':memory:', actors: [seat], workflows: [checkout] });
  const order = (id, seats) => engine.start(checkout, { seats, holdFor: HOLD_FOR }, { id });
  return { engine, order, charged, refunded };
}

test('a hold that expires during the charge frees the seat, and the buyer is refunded', () =>
  simulate(async (scope) => {
    const { engine, order, charged, refunded } = await openOffice(scope, 2 * HOLD_FOR);
    const run = await order('ada', ['7A']);
    await engine.send(run.id, 'card', 'visa');
    await expect(run.result()).rejects.toThrow('The hold on seat 7A has expired.');
    expect([charged.size, refunded]).toEqual([1, charged]);
    expect(await engine.listActors({ actor: seat })).toEqual([]);
  }));

test('through crashes, an order has all of its seats and one payment, or none of either', () =>
  explore(
    async (scope) => {
      const { engine, order, charged, refunded } = await openOffice(scope);
      const wanted = { ada: ['7A', '7C'], bob: ['7B', '7C'], absent: ['8A'] };
      const sales = await Promise.all(
        Object.entries(wanted).map(async ([id, seats]) => {
          const run = await order(id, seats);
          if (id !== 'absent')
            await engine.send(id, 'card', 'visa').catch((error) => expect(error.code).toBe('ERR_CLOSED'));
          await run.result().catch(() => {});
          const states = await Promise.all(seats.map((key) => engine.actor(seat, key).read()));
          const owned = seats.filter((_, index) => states[index].order === id);
          expect(owned).toEqual((await run.status()) === 'completed' ? seats : []);
          return owned;
        }),
      );
      expect(sales.flat()).toHaveLength(2);
      expect(await engine.listActors({ actor: seat })).toEqual(sales.flat());
      expect(charged.size - refunded.size).toBe(1);
    },
    { runs: 12, seed: 1, faults: { crashes: 2 } },
  ));
