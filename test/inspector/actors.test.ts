import { once } from 'node:events';
import { openEngine } from 'callboard/workflow';
import { expect, test } from 'vitest';
import { open } from '../support/dispatcher.ts';
import { usePostgres } from '../support/postgres.ts';
import { inspect, inspectActors } from './client.ts';

const to = { actor: 'account', key: 'a' };
const postgres = usePostgres();
const STORES = { memory: () => ':memory:', PostgreSQL: postgres.database };

test.for(Object.keys(STORES))('keys come a page at a time, and are not among the runs (%s)', async (store) => {
  const { engine, get } = await inspectActors(await STORES[store]());
  const keys = Array.from({ length: 51 }, (_, index) => `k${100 + index}`);
  await Promise.all(keys.map((key) => engine.actor('unserved', key).tell.greet(key)));
  expect(await get('actors')).toEqual({
    actors: ['unserved'],
    actor: 'unserved',
    keys: keys.slice(0, 50),
    hasMore: true,
  });
  expect(await get('actors', { actor: 'unserved', after: 'k149' })).toMatchObject({ keys: ['k150'], hasMore: false });
  expect(await get('actor', { actor: 'unserved', key: 'k100' })).toMatchObject({
    waiting: 1,
    mail: [{ method: 'greet', args: "[ 'k100' ]" }],
  });
  expect((await get('runs')).runs).toEqual([]);
});

test('on PostgreSQL, a node without the code shows, tells and asks an actor, and mends its dead letters', async () => {
  const store = await postgres.database();
  await inspectActors(store);
  const dispatcher = open();
  const { get, post } = await inspect(dispatcher, { engine: await openEngine(dispatcher, { store }) });
  const send = async (how, method, ...args) => JSON.parse((await post(`actor/${how}`, { ...to, method, args })).text);
  for (const amount of [3, 4]) await send('tell', 'withdraw', amount);
  await send('tell', 'remind');
  expect(await send('ask', 'deposit', 10)).toEqual({ answer: '10' });
  const { letters } = await get('letters');
  expect(letters).toMatchObject(['[ 3 ]', '[ 4 ]'].map((args) => ({ ...to, method: 'withdraw', args })));
  expect((await post('letter/resend', { id: letters[0].id })).status).toBe(200);
  expect((await post('letter/drop', { id: letters[1].id })).status).toBe(200);
  expect((await post('letter/resend', { id: letters[1].id })).status).toBe(404);
  expect(await send('ask', 'withdraw', 8)).toEqual({ error: expect.stringContaining('enough') });
  expect(await get('actor', to)).toMatchObject({ state: '{ balance: 7 }', timers: [{ name: 'interest' }], waiting: 0 });
  expect((await get('letters')).letters).toEqual([]);
});

test('an actor in memory is a task, and loses no message if that is cancelled', async () => {
  const { get, post, engine, door } = await inspectActors();
  const answer = engine.actor('account', 'a').ask.queue();
  await once(door, 'reached');
  const [task] = await get('tree', { ids: (await get('search', { text: 'actor account' })).ids.join() });
  expect(task.task.name).toBe('actor account "a"');
  expect((await post('task/cancel', { id: task.task.id })).status).toBe(200);
  door.isOpen = true;
  door.emit('opened');
  expect(await answer).toBe(1);
});

test('a message that is malformed, or lacks the token, is refused and not stored', async () => {
  const { post, ask, engine } = await inspectActors();
  const message = { ...to, method: 'deposit', args: [1] };
  for (const slip of [{ args: 1 }, { method: '' }, { method: 'then' }, { key: 7 }, { actor: undefined }])
    for (const path of ['actor/tell', 'actor/ask'])
      expect((await post(path, { ...message, ...slip })).status, JSON.stringify(slip)).toBe(400);
  const init = { method: 'POST', headers: { 'content-type': 'application/json' }, body: JSON.stringify(message) };
  expect((await ask('/api/actor/tell', { ...init, query: { token: '' } })).status).toBe(401);
  expect((await ask('/api/actor/tell', { query: message })).status).toBe(405);
  expect((await post('letter/drop', { id: 1 })).status).toBe(404);
  expect(await engine.actorNames()).toEqual([]);
});
