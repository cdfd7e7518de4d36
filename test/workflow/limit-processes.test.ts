import { openEngine } from 'callboard/workflow';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { open } from '../support/dispatcher.ts';
import { query, usePostgres } from '../support/postgres.ts';
import { isAnswered, startNode } from '../support/workflow-node.ts';

const postgres = usePostgres();
const LIMIT = { concurrency: 2, rate: { count: 4, per: 100 } };
const ROUNDS = 8;
const KEYS = ['a', 'b', 'c'];

/** Records each start and end in the transaction that makes it, so no kill can lose one. An id begins with its key. */
const AUDIT = `
  CREATE TABLE audit (number serial, key text, change int, at float8);
  CREATE FUNCTION audit() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
    INSERT INTO public.audit (key, change, at)
      VALUES (left(new.id, 1), CASE new.state WHEN 'running' THEN 1 ELSE -1 END, new.started_at);
    RETURN NULL;
  END $$;
  CREATE TRIGGER audit AFTER UPDATE ON callboard.runs FOR EACH ROW
    WHEN (new.workflow = 'limited' AND (old.state = 'running') <> (new.state = 'running')) EXECUTE FUNCTION audit()`;

test('three processes under SIGKILL pass no limit, leak no place, and never deadlock', async () => {
  const store = await postgres.database();
  // It has no workflow, so it does not know of the limit.
  const client = await openEngine(open(), { store });
  await query(store, AUDIT);
  const begin = () => startNode(store, { lease: 500, env: { LIMIT: JSON.stringify(LIMIT) } });
  const nodes = [begin(), begin(), begin()];
  const ids = [];

  for (const [round, victim] of fc.sample(fc.noBias(fc.nat(2)), { seed: 1, numRuns: ROUNDS }).entries()) {
    await Promise.all(nodes.map((node) => node.ask('open')));
    const start = async (key, n) => {
      const id = `${key} ${round} ${n}`;
      ids.push(id);
      if (n % 3 === 0) await nodes[KEYS.indexOf(key)].ask('start', 'limited', id, key);
      else await client.start({ name: n % 3 === 1 ? 'limited' : 'starter', version: 1 }, key, { id });
      if (n >= 6) await (await client.get(id))[n % 3 === 1 ? 'kill' : 'cancel']();
    };
    await Promise.all(KEYS.flatMap((key) => Array.from({ length: 12 }, (_, n) => start(key, n))));
    const node = nodes[victim];
    const last = isAnswered(node.ask('start', 'limited', `a ${round} last`, 'a'));
    node.kill('SIGKILL');
    await Promise.all([node.ended, last]);
    nodes[victim] = begin();
  }

  for (const state of ['pending', 'running'])
    for (const { id } of await client.list({ state, limit: 1_000 })) ids.push(id);
  await Promise.allSettled(ids.map(async (id) => (await client.get(id)).result()));
  expect(await client.list({ state: 'faulted' })).toEqual([]);
  expect(await client.backlogs()).toMatchObject([{ running: 0, waiting: 0, keys: [] }]);
  await Promise.all([client.close(), ...nodes.map((node) => node.close())]);

  const audit = await query(store, 'SELECT * FROM audit ORDER BY number');
  for (const key of KEYS) {
    const changes = audit.filter((row) => row.key === key);
    let held = 0;
    const counts = changes.map(({ change }) => (held += change));
    expect([Math.max(...counts), held]).toEqual([LIMIT.concurrency, 0]);
    const starts = changes.filter(({ change }) => change === 1).map(({ at }) => at);
    expect(starts.length).toBeGreaterThanOrEqual(ROUNDS * 6);
    const { count, per } = LIMIT.rate;
    expect(starts.slice(count).filter((at, index) => at < starts[index] + per)).toEqual([]);
  }
  // A connection has handed in its counts by the time that it is gone.
  const statistics = 'SELECT numbackends, deadlocks::int FROM pg_stat_database WHERE datname = current_database()';
  while ((await query(store, statistics))[0].numbackends > 1);
  expect(await query(store, statistics)).toMatchObject([{ deadlocks: 0 }]);
});
