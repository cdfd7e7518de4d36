// Actors share the table of the runs, and must never be taken for one.

import { join } from 'node:path';
import { checkRuns, defineDurableActor, defineWorkflow, openEngine } from 'callboard/workflow';
import { expect, test } from 'vitest';
import { actorIdOf, workflowOf } from '../../actors/durable/store/actor-store.ts';
import { open } from '../support/dispatcher.ts';
import { usePostgres } from '../support/postgres.ts';
import { folder, node, ROOT } from '../support/process.ts';

const postgres = usePostgres({ settings: { fsync: 'off' } });
const STORES = {
  memory: () => ':memory:shared',
  SQLite: () => join(folder(), 'runs.db'),
  PostgreSQL: () => postgres.database(),
};

const counter = defineDurableActor('same', { count: 0 }, (state) => ({ add: () => ++state.count }));
const flow = defineWorkflow('same', (_, wf) => wf.receive('go'), { limit: { concurrency: 1 } });

/** A run and two actors, all of one name: one with a state, and one with only mail. */
async function fill(store) {
  const dispatcher = open();
  const host = await openEngine(dispatcher, { store, workflows: [flow], actors: [counter] });
  await host.start(flow, undefined, { id: 'a' });
  await host.actor(counter, 'a').ask.add();
  await host.close();
  const client = await openEngine(dispatcher, { store });
  await client.actor('same', 'b').tell.add();
  const actors = () => Promise.all(['a', 'b'].map((key) => client.actor('same', key).info()));
  return { dispatcher, client, actors };
}

test.for(Object.keys(STORES))('on %s, no list, backlog, check or pruning of runs sees an actor', async (kind) => {
  const store = await STORES[kind]();
  const { dispatcher, client, actors } = await fill(store);
  const before = await actors();
  expect(before).toMatchObject([{ state: { count: 1 } }, { waiting: 1 }]);
  for (const filter of [{}, { state: 'running' }, { workflow: 'same' }, { limit: 1 }])
    expect(await client.list(filter)).toMatchObject([{ id: 'a', workflow: 'same' }]);
  expect(await client.list({ workflow: workflowOf('same') }).catch(() => [])).toEqual([]);
  expect(await client.backlogs()).toMatchObject([{ workflow: 'same', running: 1, waiting: 0 }]);
  expect(await checkRuns(dispatcher, { store, workflows: [] })).toMatchObject([{ id: 'a' }]);
  const id = actorIdOf('same', 'a');
  await expect(client.get(id)).rejects.toThrow(TypeError);
  await expect(client.send(id, 'go')).rejects.toThrow(TypeError);
  await expect(client.start({ name: 'same', version: 1 }, undefined, { id })).rejects.toThrow(TypeError);
  await (await client.get('a')).kill();
  expect(await client.prune({ olderThan: 0 })).toBe(1);
  expect([await client.list(), await actors()]).toEqual([[], before]);
});

test('the command kills runs by a filter, and no actor', async () => {
  const store = STORES.SQLite();
  const { client, actors } = await fill(store);
  const before = await actors();
  const exit = await node(ROOT, 'dist/command.js', 'runs', 'kill', '--state', 'running', '--yes', '--store', store);
  expect(exit).toMatchObject({ code: 0, stdout: expect.stringMatching(/\b1 run\b/), stderr: '' });
  expect([await client.list(), await actors()]).toMatchObject([[{ id: 'a', state: 'cancelled' }], before]);
});
