// Whom a node's writes wake on PostgreSQL. Polls would hide a lost notice, so here the clocks stand still.

import { EventEmitter, once } from 'node:events';
import { expect, onTestFinished, test } from 'vitest';
import { Lookout } from '../../actors/durable/engine/lookout.ts';
import { actorIdOf, workflowOf } from '../../actors/durable/store/actor-store.ts';
import { markOf } from '../../actors/durable/store/news.ts';
import { openPostgres } from '../../actors/durable/store/postgres/postgres.ts';
import { keyOf } from '../../actors/durable/store/store.ts';
import { query, usePostgres } from '../support/postgres.ts';
import { stillClock } from '../support/stores.ts';
import { newRun, park, syncRequest } from './store-contract.ts';

const postgres = usePostgres();
const NOTHING = { workflows: [], children: [], owners: [], marks: [] };
const finish = { release: { kind: 'finish', state: 'completed', outcome: '' } };
const commit = (id, serial, more) => ['commit', { id, epoch: 1, serial, entries: [], isProgress: true, ...more }];
const message = (to, more) => ({ to, kind: 'message', type: 't', payload: 'p', ...more });

/** `newsOf` makes the calls on one node, and gives what another hears of them. */
async function twoNodes() {
  const [url, heard] = [await postgres.database(), new EventEmitter()];
  const writer = await openPostgres(new URL(url), true, stillClock, () => {});
  const listener = await openPostgres(new URL(url), true, stillClock, (news) => heard.emit('news', news));
  onTestFinished(() => Promise.all([writer.close(), listener.close()]));
  const after = async (action) => (await Promise.all([once(heard, 'news'), action()]))[0][0];
  return { url, after, newsOf: (...calls) => after(() => writer.apply(calls)) };
}

test('a run wakes those who could claim it, then its owner, and at its end those who wait for it', async () => {
  const { newsOf } = await twoNodes();
  const odd = 'w\0\u0001"';
  expect(await newsOf(['create', newRun('odd', { workflow: odd })])).toEqual({ ...NOTHING, workflows: [odd] });
  expect(await newsOf(['create', newRun('a')], ['sync', syncRequest('me')])).toEqual({ ...NOTHING, owners: ['me'] });
  expect(await newsOf(['send', message('a')])).toEqual({ ...NOTHING, owners: ['me'] });
  const creates = [newRun('child', { workflow: 'x', parent: 'a' })];
  expect(await newsOf(commit('a', 1, { creates }))).toEqual({ ...NOTHING, children: ['x'] });
  expect(await newsOf(commit('a', 2, { progress: ['1'] }))).toEqual({ ...NOTHING, marks: [markOf('a')] });
  expect(await newsOf(commit('a', 3, park(null, { seen: 1 })))).toEqual(NOTHING);
  expect(await newsOf(['deliver', message('a', { key: 'k', digest: 'd' })])).toEqual({ ...NOTHING, workflows: ['w'] });
  const last = commit('a', 1, { ...finish, epoch: 2 });
  expect(await newsOf(['sync', syncRequest('you')], last)).toEqual({ ...NOTHING, marks: [markOf('a')] });
});

test('a run that leaves its place wakes those who could claim the next in line', async () => {
  const { newsOf } = await twoNodes();
  const application = { key: '', limit: { concurrency: 1, count: null, per: null } };
  await newsOf(...['a', 'b'].map((id) => ['create', newRun(id, { application })]), ['sync', syncRequest('me')]);
  expect(await newsOf(commit('a', 1, finish))).toMatchObject({ workflows: ['w'], children: ['w'] });
});

test('a claim wakes those who may have skipped a run that it locked and left, but not its own node', async () => {
  const [url, heard] = [await postgres.database(), []];
  const open = (onChange) => openPostgres(new URL(url), true, stillClock, onChange);
  const claimer = await open(() => heard.push('its own'));
  await claimer.apply([
    ['create', newRun('a')],
    ['create', newRun('b', { workflow: 'x' })],
  ]);
  const other = await open((news) => heard.push(news));
  onTestFinished(() => Promise.all([claimer.close(), other.close()]));
  await claimer.apply([['sync', syncRequest('me', { workflows: [keyOf('w', 1), keyOf('x', 1)], limit: 1 })]]);
  await expect.poll(() => heard, { timeout: 10_000 }).toEqual([{ ...NOTHING, workflows: ['x'], children: ['x'] }]);
});

test('a post wakes those who have the actor, and its reply those who asked', async () => {
  const { newsOf } = await twoNodes();
  const [to, workflow] = [actorIdOf('cart', 'a'), workflowOf('cart')];
  const ask = message(to, { workflow, kind: 'ask', receipt: { key: 'k', keep: 1 } });
  expect(await newsOf(['post', message(to, { workflow, delay: 1e6 })])).toEqual({ ...NOTHING, workflows: [workflow] });
  expect(await newsOf(['post', ask])).toEqual({ ...NOTHING, workflows: [workflow] });
  const claim = ['sync', syncRequest('me', { workflows: [keyOf(workflow, 1)], actors: { [workflow]: 1 } })];
  const replies = [{ message: 1, threw: false, value: '1' }];
  expect(await newsOf(claim, commit(to, 1, { replies }))).toEqual({ ...NOTHING, marks: [markOf(to)] });
});

test('everybody is woken by a kill, by more news than a notice holds, and by a notice of a stranger', async () => {
  const { url, after, newsOf } = await twoNodes();
  const runs = Array.from({ length: 100 }, (_, n) => ['create', newRun(`${n}`, { workflow: `${n}`.padEnd(100) })]);
  expect(await newsOf(...runs)).toBeUndefined();
  expect(await newsOf(['create', newRun('a')], ['kill', { id: 'a', outcome: '' }])).toBeUndefined();
  for (const payload of ['', 'null', '{"marks":1}'])
    expect(await after(() => query(url, `NOTIFY callboard, '${payload}'`))).toBeUndefined();
});

test('a look asks only about the runs in the news, and about all after a failure', async () => {
  const looks = new EventEmitter();
  const waiters = new Map(['a', 'b', 'c', 'd'].map((id) => [id, {}]));
  const action = (ids) =>
    new Promise((resolve, reject) => setImmediate(() => looks.emit('look', ids, resolve, reject)));
  const { look } = new Lookout(waiters, action, async () => {});
  for (const id of ['stranger', 'a', 'b', 'c']) look(new Set([markOf(id)]));
  const [first, succeed] = await once(looks, 'look');
  succeed();
  const [second, , fail] = await once(looks, 'look');
  fail();
  const [third] = await once(looks, 'look');
  expect([first, second, third]).toEqual([['a'], ['b', 'c'], ['a', 'b', 'c', 'd']]);
});
