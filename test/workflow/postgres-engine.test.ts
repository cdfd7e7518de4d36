import { cpSync, mkdirSync, readdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { inspect } from 'node:util';
import { copyRuns, defineWorkflow, openEngine } from 'callboard/workflow';
import { expect, test } from 'vitest';
import { failure, open } from '../support/dispatcher.js';
import { freePort, PASSWORD, query, relayTo, usePostgres } from '../support/postgres.js';
import { folder, node, ROOT } from '../support/process.js';

const postgres = usePostgres();
const SECRET = 'hunter-two';
const versionOf = (name, version) => defineWorkflow(name, () => `${name} ${version}`, { version });
const refusal = async (options) => failure((async () => openEngine(open(), options))());
const whole = (error) => inspect(error, { depth: Infinity, showHidden: true, maxStringLength: Infinity });
const schemasOf = (store) => query(store, "SELECT nspname FROM pg_namespace WHERE nspname LIKE 'callboard%'");

test('a node claims only the workflows and versions that it has', async () => {
  const [store, dispatcher] = [await postgres.database(), open()];
  const [known, newer, other] = [versionOf('a', 1), versionOf('a', 2), versionOf('b', 1)];
  const engine = await openEngine(dispatcher, { store, workflows: [known] });
  const strangers = [await engine.start({ name: 'a', version: 2 }), await engine.start({ name: 'b', version: 1 })];
  expect(await (await engine.start(known)).result()).toBe('a 1');
  expect(await Promise.all(strangers.map((run) => run.status()))).toEqual(['pending', 'pending']);
  await openEngine(dispatcher, { store, workflows: [newer, other] });
  expect(await Promise.all(strangers.map((run) => run.result()))).toEqual(['a 2', 'b 1']);
});

test('results that are too large for one answer all reach another node', async () => {
  const [store, dispatcher, size] = [await postgres.database(), open(), 3 * 2 ** 20];
  const client = await openEngine(dispatcher, { store });
  const runs = await Promise.all(Array.from({ length: 100 }, () => client.start({ name: 'large', version: 1 })));
  const lengths = Promise.all(runs.map(async (run) => (await run.result()).length));
  // They end in one transaction, so that the client learns of them all at once.
  await query(
    store,
    `UPDATE callboard.runs SET state = 'completed', ended_at = 1, available_at = NULL;
     UPDATE callboard.payloads SET outcome = '["' || repeat('x', ${size}) || '"]'`,
  );
  expect(await lengths).toEqual(runs.map(() => size));
});

test('a schedule that missed three ticks gives 0, 1 or 3 runs when two nodes start', async () => {
  const [store, dispatcher, workflow] = [await postgres.database(), open(), versionOf('yearly', 1)];
  const schedules = ['skip', 'latest', 'all'].map((missed) => ({ name: missed, cron: '0 0 1 1 *', workflow, missed }));
  await (await openEngine(dispatcher, { store, schedules })).close();
  const year = new Date().getUTCFullYear();
  await query(store, `UPDATE callboard.schedules SET last = ${Date.UTC(year - 3, 5)}`);
  const [engine] = await Promise.all([1, 2].map(() => openEngine(dispatcher, { store, schedules })));
  while ((await engine.list({ state: 'completed' })).length < 4);
  const ticks = (await engine.list()).map(({ id }) => id.split('-')[0]).sort();
  expect(ticks).toEqual([`all@${year - 2}`, `all@${year - 1}`, `all@${year}`, `latest@${year}`]);
});

test('nodes that make the schema together all open', async () => {
  const [store, dispatcher] = [await postgres.database(), open()];
  await Promise.all(Array.from({ length: 6 }, () => openEngine(dispatcher, { store })));
  expect(await query(store, 'SELECT format FROM callboard.callboard_format')).toEqual([{ format: 2 }]);
});

test('?schema= keeps stores apart, whatever its name', async () => {
  const [store, dispatcher, workflow] = [await postgres.database(), open(), versionOf('a', 1)];
  for (const schema of ['public', 'One', 'one', 'a "b"; é.$$']) {
    const url = `${store}?schema=${encodeURIComponent(schema)}`;
    const engine = await openEngine(dispatcher, { store: url, workflows: [workflow] });
    await (await engine.start(workflow, undefined, { id: schema })).result();
    expect(await engine.list()).toMatchObject([{ id: schema }]);
  }
  expect(await schemasOf(store)).toEqual([]);
  for (const schema of ['', 'é'.repeat(32)])
    expect(await refusal({ store: `${store}?schema=${schema}` })).toBeInstanceOf(RangeError);
});

test('a user who owns only the schema can make and use the store', async () => {
  const [store, workflow] = [await postgres.database(), versionOf('a', 1)];
  await query(store, `CREATE USER modest PASSWORD '${PASSWORD}'; CREATE SCHEMA callboard AUTHORIZATION modest`);
  const engine = await openEngine(open(), { store: store.replace('//postgres', '//modest'), workflows: [workflow] });
  expect(await (await engine.start(workflow)).result()).toBe('a 1');
});

test("another application's schema, or a newer one, is refused and left as it is", async () => {
  const store = await postgres.database();
  await query(store, 'CREATE TABLE runs (miles int)');
  expect((await refusal({ store: `${store}?schema=public` })).message).toContain('another application');
  expect(await query(store, "SELECT tablename FROM pg_tables WHERE schemaname = 'public'")).toHaveLength(1);
  await (await openEngine(open(), { store })).close();
  await query(store, 'UPDATE callboard.callboard_format SET format = 3');
  expect(await refusal({ store })).toMatchObject({ code: 'ERR_STORE', message: expect.stringContaining('newer') });
  expect(await query(store, 'SELECT format FROM callboard.callboard_format')).toEqual([{ format: 3 }]);
});

test('with create: false, a store is opened but never made', async () => {
  const [url, path] = [await postgres.database(), folder()];
  const stores = [url, join(path, 'runs.db')];
  for (const store of stores) expect((await refusal({ store, create: false })).message).toContain('There is no store');
  expect([await schemasOf(url), readdirSync(path)]).toEqual([[], []]);
  for (const store of stores) {
    await (await openEngine(open(), { store })).close();
    expect(await (await openEngine(open(), { store, create: false })).list()).toEqual([]);
  }
});

test.for([
  `postgres://me:${SECRET}@127.0.0.1:port/db`,
  `postgres://me:1/${SECRET}@127.0.0.1/db`,
  `postgres://me:1#${SECRET}@127.0.0.1/db`,
  `postgres://me:${SECRET}@[/db`,
  `postgres:/db?password=${SECRET}`,
  `postgres//me:${SECRET}@127.0.0.1/db`,
  `"postgres://me:${SECRET}@127.0.0.1/db"`,
  `mysql://me:${SECRET}@127.0.0.1/db`,
  `me:${SECRET}@127.0.0.1/db`,
  `host=127.0.0.1 password=${SECRET}`,
  new URL(`postgres://me:${SECRET}@127.0.0.1/db`),
  { password: SECRET },
])('a wrong URL is refused at the call, and is not quoted (%#)', async (store) => {
  const copy = (options) => failure((async () => copyRuns(open(), options))());
  const errors = [await refusal({ store }), await copy({ from: 'a.db', to: store }), await copy({ from: store })];
  expect(errors.map(({ name }) => name)).toEqual(['TypeError', 'TypeError', 'TypeError']);
  expect(errors[0].message).toMatch(/"store" must be .*postgres:\/\//);
  expect(whole(errors)).not.toContain(SECRET);
});

const stalled = async (url) => {
  const relay = await relayTo(url.href);
  relay.stall();
  return { href: relay.url };
};

test.for([
  ['refused the connection', async () => ({ port: await freePort() })],
  ['refused the user or the password', () => ({ password: SECRET })],
  ['refused the user or the password', () => ({ password: '', search: `?password=${SECRET}` })],
  ['has no such database', () => ({ pathname: '/absent' })],
  ['does not answer', stalled],
])('opening says that the server %s, and shows no password (%#)', async ([diagnosis, change]) => {
  const url = new URL(await postgres.database());
  const store = Object.assign(url, await change(url)).href;
  const began = performance.now();
  const error = await refusal({ store });
  expect(performance.now() - began).toBeLessThan(20_000);
  expect(error).toMatchObject({ code: 'ERR_STORE', message: expect.stringContaining(diagnosis) });
  expect(error.message).toContain(url.host);
  expect(whole(error)).not.toMatch(new RegExp(`${SECRET}|${PASSWORD}`));
});

test('with no driver, opening a URL says what to install', async () => {
  const path = folder({
    'main.mjs': `
      import { createDispatcher } from 'callboard';
      import { openEngine } from 'callboard/workflow';
      await openEngine(createDispatcher(), { store: process.argv[2] }).catch((error) => console.dir(error, { depth: null }));`,
  });
  // A copy, since through a link it would find the checkout's driver.
  const modules = join(path, 'node_modules');
  mkdirSync(modules);
  for (const name of ['dist', 'package.json'])
    cpSync(join(ROOT, name), join(modules, 'callboard', name), { recursive: true });
  for (const name of ['croner', 'devalue', 'eventemitter3', 'js-tokens', 'xstate'])
    symlinkSync(join(ROOT, 'node_modules', name), join(modules, name));
  const exit = await node(path, 'main.mjs', await postgres.database());
  expect(exit).toMatchObject({ code: 0, stderr: '', stdout: expect.stringMatching(/npm install pg.*ERR_STORE/s) });
  expect(exit.stdout).not.toContain(PASSWORD);
});
