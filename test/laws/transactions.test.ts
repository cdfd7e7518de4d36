import { join } from 'node:path';
import { createDispatcher } from 'callboard';
import { defineWorkflow, openEngine } from 'callboard/workflow';
import fc from 'fast-check';
import pg from 'pg';
import { expect, onTestFinished, test } from 'vitest';
import { open } from '../support/dispatcher.ts';
import { query, relayTo, usePostgres } from '../support/postgres.ts';
import { start } from '../support/process.ts';
import { PROPERTY_TIMEOUT, runs } from '../support/runs.ts';
import { FIXTURES } from '../support/workflow-node.ts';
import { bookingOf, LEDGER, PARTS } from '../workflow/fixtures/ledger.js';

const postgres = usePostgres({ settings: { fsync: 'off' } });
const POINTS = ['begun', 'written', 'committing'];
const ENDINGS = ['commit', 'rollback', 'cut', 'cut in the commit'];
const BOOKING = { name: 'booking', version: 1 };

const tally = defineWorkflow('tally', async (_, wf) => {
  const ids = [];
  for (let id = await wf.receive('order'); id; id = await wf.receive('order')) ids.push(id);
  return ids;
});

async function prepare() {
  const store = await postgres.database();
  await query(store, LEDGER);
  const engine = await openEngine(open(), { store, workflows: [tally] });
  return { store, engine, count: await engine.start(tally, undefined, { id: 'tally' }) };
}

/** Writes an order, a run and a message in one transaction, and ends that in the given way. */
async function order(engine, relay, id, ending) {
  const transaction = new pg.Client(relay.url).on('error', () => {});
  await transaction.connect();
  await transaction.query('BEGIN');
  await transaction.query('INSERT INTO orders VALUES ($1)', [id]);
  await engine.start(BOOKING, undefined, { id, transaction });
  await engine.send('tally', 'order', id, { transaction, idempotencyKey: ending === 'commit' ? id : undefined });
  if (ending === 'cut') relay.mend();
  if (ending === 'cut in the commit') transaction.once('notice', relay.mend);
  await transaction.query(ending === 'rollback' ? 'ROLLBACK' : 'COMMIT').catch(() => {});
  await transaction.end();
}

/** Gives the ids of the orders that have committed. */
async function audit({ store, engine, count }) {
  // The lock waits for a commit whose client has gone.
  await query(store, 'BEGIN; LOCK orders; COMMIT');
  const ids = (await query(store, 'SELECT id FROM orders')).map(({ id }) => id).sort();
  expect((await engine.list({ workflow: 'booking', limit: 1e6 })).map(({ id }) => id).sort()).toEqual(ids);
  await engine.send('tally', 'order', null);
  expect((await count.result()).sort()).toEqual(ids);
  const results = await Promise.all(ids.map(async (id) => (await engine.get(id)).result()));
  const wanted = ids.flatMap((id, index) => PARTS.map((part) => ({ id, part, number: results[index][part] })));
  expect(await query(store, 'SELECT * FROM ledger ORDER BY id COLLATE "C", part')).toEqual(wanted);
  return ids;
}

test(
  'Q5: runs and messages exist if and only if their transaction commits, and wf.transaction writes once',
  async () => {
    const world = await prepare();
    const endings = fc.sample(fc.constantFrom(...ENDINGS), { seed: 1, numRuns: runs(24) });
    const kinds = POINTS.flatMap((point) => ['cut', 'death'].map((kind) => ({ point, kind })));
    const strikes = fc
      .sample(fc.shuffledSubarray(kinds, { minLength: kinds.length }), { seed: 1, numRuns: runs(1) })
      .flat();
    const gaps = fc.sample(fc.nat(2), { seed: 1, numRuns: strikes.length });
    const closings = [];
    /** An engine behind a relay of its own. Once it has died it reaches the server no more, and another takes its place. */
    async function serve() {
      const [relay, dispatcher] = [await relayTo(world.store), createDispatcher()];
      dispatcher.on('unhandledFault', ({ code }) => expect(code).toBe('ERR_STORE'));
      onTestFinished(() => dispatcher.close({ cancel: true }));
      let isDead = false;
      const booking = bookingOf((point) => {
        if (isDead || point !== strikes[0]?.point || gaps[0]-- > 0) return;
        gaps.shift();
        const { kind } = strikes.shift();
        if (kind === 'cut') return relay.mend();
        isDead = true;
        relay.cut();
        closings.push(dispatcher.close({ cancel: true }), serve());
      });
      await openEngine(dispatcher, { store: relay.url, workflows: [booking], lease: 1_000, concurrency: 2 });
    }
    await Promise.all([serve(), serve()]);
    const relay = await relayTo(world.store);
    for (const [index, ending] of endings.entries()) await order(world.engine, relay, `${ending} ${index}`, ending);
    const ids = await audit(world);
    await Promise.all(closings);
    const certain = (id) => !id.startsWith('cut in');
    const committed = endings.flatMap((ending, index) => (ending === 'commit' ? `commit ${index}` : []));
    expect(ids.filter(certain)).toEqual(committed.sort());
    expect([ids.every(certain), strikes]).toEqual([false, []]);
  },
  PROPERTY_TIMEOUT,
);

test('Q5: wf.transaction writes once while three processes are killed in it', async () => {
  const world = await prepare();
  const relay = await relayTo(world.store);
  for (let index = 0; index < 12; index++) await order(world.engine, relay, `order ${index}`, 'commit');
  const node = (...fate) => start(process.execPath, [join(FIXTURES, 'ledger-node.js'), world.store, ...fate]);
  const lives = POINTS.map(async (point) => {
    for (const times of ['1', '3']) expect(await node(point, times).ended).toMatchObject({ signal: 'SIGKILL' });
  });
  await Promise.all(lives);
  for (const _ of POINTS) node();
  expect(await audit(world)).toHaveLength(12);
});
