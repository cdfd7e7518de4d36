import { once } from 'node:events';
import { expect, test } from 'vitest';
import { inspectActors } from './client.ts';

const to = { actor: 'account', key: 'a' };

test('keys come a page at a time, and are not among the runs', async () => {
  const { engine, get } = await inspectActors();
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
