// Each way to write a PostgreSQL URL, through the store, a copy and the cluster.

import { join } from 'node:path';
import { connectCluster, serveJobs } from 'callboard/cluster';
import { copyRuns, openEngine } from 'callboard/workflow';
import { expect, onTestFinished, test, vi } from 'vitest';
import { failure, open } from '../support/dispatcher.ts';
import { query, usePostgres } from '../support/postgres.ts';
import { folder } from '../support/process.ts';
import { echo } from './fixtures/jobs.js';

const PASSWORD = 'hush&+ 50%/é';
const postgres = usePostgres({ socket: true, password: PASSWORD, settings: { fsync: 'off' } });
const secret = encodeURIComponent(PASSWORD);

async function place() {
  const url = await postgres.database();
  const { socketFolder: socket, port } = postgres.server();
  return { url, socket, port, db: new URL(url).pathname.slice(1) };
}

test.for([
  'postgres://postgres:SECRET@/DB?host=SOCKET&port=PORT',
  'postgresql://postgres:SECRET@/DB?host=ENCODED&port=PORT&options=-c%20work_mem%3D8MB',
  'postgres://postgres@/DB?host=SOCKET&port=PORT&password=SECRET',
  'postgres://:SECRET@/DB?host=127.0.0.1&port=PORT&user=postgres',
  'postgres://postgres:SECRET@/DB?application_name=PGHOST',
  'postgres://postgres:SECRET@ENCODED:PORT/DB?sslmode=disable',
  'postgres:///DB?host=SOCKET&port=PORT&user=postgres&password=SECRET',
  'socket://postgres:SECRET@SOCKET?db=DB&port=PORT',
  'socket:SOCKET?db=DB&port=PORT&user=postgres&password=SECRET',
])('%s connects, and takes a schema', async (form) => {
  const { url: plain, socket, port, db } = await place();
  const parts = { SECRET: secret, DB: db, SOCKET: socket, ENCODED: encodeURIComponent(socket), PORT: port };
  const url = `${form.replace(/SECRET|DB|SOCKET|ENCODED|PORT/g, (part) => parts[part])}&schema=shop`;
  if (form.includes('PGHOST')) {
    vi.stubEnv('PGHOST', socket).stubEnv('PGPORT', `${port}`);
    onTestFinished(() => void vi.unstubAllEnvs());
  }
  const [dispatcher, from] = [open({ threads: 1 }), join(folder(), 'runs.db')];
  const file = await openEngine(dispatcher, { store: from });
  await file.start({ name: 'any', version: 1 }, 0, { id: 'a' });
  await file.close();
  expect(await copyRuns(dispatcher, { from, to: url })).toMatchObject({ copied: 1 });
  expect(await (await openEngine(dispatcher, { store: url })).list()).toMatchObject([{ id: 'a' }]);
  await serveJobs(dispatcher, { url, jobs: [echo] });
  expect(await (await connectCluster(dispatcher, { url })).dispatch(echo, 1)).toBe(1);
  expect(await query(plain, "SELECT FROM pg_namespace WHERE nspname IN ('shop', 'shop_jobs')")).toHaveLength(2);
});

test('a bare percent sign in a password is taken as pg takes it', async () => {
  const { url: plain, socket, port, db } = await place();
  await query(plain, "CREATE ROLE bare SUPERUSER LOGIN PASSWORD '50%off'");
  for (const host of ['', '127.0.0.1']) {
    const url = `postgres://bare:50%off@${host}/${db}?host=${socket}&port=${port}&options=-cwork_mem=8MB`;
    await Promise.all([openEngine(open(), { store: url }), connectCluster(open(), { url })]);
  }
});

test('an error names the socket, and never the password', async () => {
  const { socket, port, db } = await place();
  for (const [url, words] of [
    [`postgres://postgres:hush@/${db}?host=${socket}&port=${port}`, `${socket} refused the user or the password`],
    [`postgres://postgres:${secret}@/${db}?host=${socket}/none`, `${socket}/none has no socket there`],
    // The server quotes the user, here the same as the password.
    [`postgres://a+b&hush:a+b&hush@127.0.0.1:${port}/${db}`, 'for user "***"'],
    [`postgres://postgres:hush/hush@/${db}?host=${socket}`, 'must be a URL'],
    [`postgres://postgres:hush@/hush@/${db}?host=${socket}`, 'must be a URL'],
    [`postgres://postgres:hush%ff@/${db}?host=${socket}`, 'must be a URL'],
    [`socket://postgres:hush/hush@${socket}?db=${db}`, 'must be a URL'],
  ]) {
    for (const begin of [async () => openEngine(open(), { store: url }), async () => connectCluster(open(), { url })]) {
      const error = await failure(begin());
      expect(error.message).toContain(words);
      expect([error.stack.includes('hush'), error.cause]).toEqual([false, undefined]);
    }
  }
});
