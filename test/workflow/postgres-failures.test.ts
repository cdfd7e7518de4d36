import { join } from 'node:path';
import { expect, test } from 'vitest';
import { query, relayTo, usePostgres } from '../support/postgres.js';
import { FIXTURES, linesOf, startNode } from '../support/workflow-node.js';

const postgres = usePostgres();
const names = (count) => Array.from({ length: count }, (_, n) => `run-${n}`);
const askAll = (node, request, ids) => Promise.all(ids.map((id) => node.ask(request, id)));
const startAll = (node, ids, input) => Promise.all(ids.map((id) => node.ask('start', 'steps', id, input)));
const restart = () => postgres.stop().then(postgres.start);
/** Longer than any test, so that nothing which needs a lease to lapse can pass. */
const ENDLESS = 3_600_000;

/** Each run has one entry for each step, with the value that every body heard and that the run gave. */
async function expectOnce(client, nodes, ids, count) {
  const results = await askAll(client, 'result', ids);
  const histories = await askAll(client, 'history', ids);
  const recorded = histories.map((history) => history.filter(({ kind }) => kind !== 'takeover'));
  const steps = Array.from({ length: count }, (_, n) => `step ${n} completed`);
  expect(recorded.map((list) => list.map(({ name, state }) => `${name} ${state}`))).toEqual(ids.map(() => steps));
  expect(recorded.map((list) => list.map(({ value }) => value))).toEqual(results);
  const byId = Object.fromEntries(ids.map((id, index) => [id, results[index]]));
  expect(linesOf(nodes).filter(([word, id, n, pid]) => word === 'heard' && byId[id][n] !== Number(pid))).toEqual([]);
  return byId;
}

test('1,000 runs on three nodes outlive a kill, a freeze past the lease and a restart of the database', async () => {
  const [store, ids, input] = [await postgres.database(), names(1_000), { count: 4, gated: 1 }];
  const client = startNode(store, { concurrency: 0 });
  const nodes = names(3).map(() => startNode(store, { lease: 3_000, concurrency: 100 }));
  const [killed, frozen, sound] = nodes;
  await startAll(client, ids.slice(0, 700), input);
  await Promise.all(nodes.map((node) => node.said('ran \\S+ 1', 100)));
  const held = [...new Set(linesOf([frozen]).map(([, id]) => id))];
  killed.kill('SIGKILL');
  frozen.kill('SIGSTOP');
  // It wakes to steps that have ended, and races its own lapse to commit them.
  const released = frozen.ask('release');
  await sound.ask('release');
  await sound.said('ran \\S+ 3', 50);
  await restart();
  await askAll(client, 'result', held);
  await startAll(client, ids.slice(700), input);
  frozen.kill('SIGCONT');
  await released;
  await askAll(client, 'result', ids);
  await Promise.all([frozen.close(), sound.close()]);
  const results = await expectOnce(client, nodes, ids, input.count);
  expect(held.map((id) => results[id])).toEqual(held.map(() => [frozen.pid, sound.pid, sound.pid, sound.pid]));
  expect(linesOf([frozen]).filter(([, id, n]) => held.includes(id) && Number(n) > 1)).toEqual([]);
});

test('a node that wakes from a freeze does not begin a step that another has recorded meanwhile', async () => {
  const store = await postgres.database();
  const frozen = startNode(store, { lease: 500 });
  const started = frozen.ask('start', 'freezer', 'run');
  await frozen.said('freezing');
  const other = startNode(store);
  await other.ask('result', 'run');
  frozen.kill('SIGCONT');
  await started;
  await frozen.ask('result', 'run');
  await Promise.all([frozen.close(), other.close()]);
  expect([frozen, other].map((node) => linesOf([node]).flat())).toEqual([
    ['freezing', 'closing'],
    ['second', 'closing'],
  ]);
});

test('the database restarts while 250 runs are being taken over: all finish, and the process stays up', async () => {
  const [store, ids] = [await postgres.database(), names(250)];
  const first = startNode(store, { lease: 1_000 });
  await startAll(first, ids, { count: 3, gated: 1 });
  await first.said('ran \\S+ 1', ids.length);
  first.kill('SIGKILL');
  const second = startNode(store, { concurrency: 100 });
  await second.said('ran');
  await postgres.stop();
  await second.ask('release');
  await second.said('fault ERR_STORE');
  await postgres.start();
  const results = await expectOnce(second, [first, second], ids, 3);
  expect(Object.values(results)).toEqual(ids.map(() => [first.pid, second.pid, second.pid]));
  await second.close();
  // An outage within the lease costs no step its result.
  expect(linesOf([second]).filter(([word]) => word === 'ran')).toHaveLength(2 * ids.length);
});

/** A node behind a relay, in the step of the run 'run'. */
async function nodeInStep(options) {
  const store = await postgres.database();
  const relay = await relayTo(store);
  const node = startNode(relay.url, options);
  await node.ask('start', 'patient', 'run');
  await node.said('waiting');
  return { store, relay, node };
}

test.for(['cut', 'stall'])('a node aborts its steps while it stays cut off (%s), and another goes on', async (how) => {
  const { store, relay, node } = await nodeInStep({ lease: 1_000 });
  relay[how]();
  await node.said('aborted');
  const other = startNode(store);
  await other.ask('release');
  expect(await other.ask('result', 'run')).toBe(other.pid);
});

test('a node that reconnects takes up its runs again, and aborts them again when it is next cut off', async () => {
  const { relay, node } = await nodeInStep({ lease: 1_000 });
  for (let round = 1; round <= 2; round++) {
    relay.cut();
    await node.said('aborted', round);
    relay.mend();
    await node.said('waiting', round + 1);
  }
  await node.ask('release');
  expect(await node.ask('result', 'run')).toBe(node.pid);
  expect(await node.ask('history', 'run')).toMatchObject([{ state: 'completed' }]);
});

test("a node whose store's thread dies aborts its steps, even if no new thread can connect", async () => {
  const env = { NODE_OPTIONS: `--require ${JSON.stringify(join(FIXTURES, 'kill-threads.cjs'))}` };
  const { relay, node } = await nodeInStep({ lease: ENDLESS, env });
  relay.cut();
  node.kill('SIGUSR2');
  await node.said('aborted');
  relay.mend();
  await node.said('waiting', 2);
  await node.ask('release');
  expect(await node.ask('result', 'run')).toBe(node.pid);
});

test('a node that finds its run taken aborts the step', async () => {
  const { store, node } = await nodeInStep({ lease: ENDLESS });
  await query(store, "UPDATE callboard.runs SET owner = 'another', epoch = epoch + 1");
  await node.said('aborted');
  expect(await node.ask('history', 'run')).toEqual([]);
});

test('closing cancels a step after its grace, and hands the run over with no wait for the lease', async () => {
  const { store, node } = await nodeInStep({ lease: ENDLESS, grace: 0 });
  const other = startNode(store);
  await other.ask('release');
  await node.close();
  expect(await other.ask('result', 'run')).toBe(other.pid);
});

test.for(['cut', 'stall'])('a node closes and exits while its database is out of reach (%s)', async (how) => {
  const { relay, node } = await nodeInStep({ lease: ENDLESS, grace: 100 });
  relay[how]();
  await node.ask('release');
  const began = performance.now();
  await node.close();
  // Well short of the minute that one statement may take.
  expect(performance.now() - began).toBeLessThan(30_000);
});

test('with no notifications, starts, messages and results still reach other nodes', async () => {
  const relay = await relayTo(await postgres.database(), { deaf: true });
  const [client, worker] = [startNode(relay.url, { concurrency: 0 }), startNode(relay.url, { lease: ENDLESS })];
  await worker.ask('open');
  await client.ask('start', 'echo', 'run', 'in');
  const result = client.ask('result', 'run');
  while ((await client.ask('history', 'run')).length === 0);
  await client.ask('send', 'run', 'go', 'out');
  expect(await result).toEqual(['in', 'out']);
  expect(relay.withheld).toBeGreaterThan(0);
});
