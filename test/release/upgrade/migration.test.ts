import { copyFileSync } from 'node:fs';
import { join } from 'node:path';
import pg from 'pg';
import { describe, expect, test } from 'vitest';
import { openPostgres } from '../../../actors/durable/store/postgres/postgres.ts';
import { migrate } from '../../../actors/durable/store/postgres/schema.ts';
import { openSqlite } from '../../../actors/durable/store/sqlite/sqlite.ts';
import { failure } from '../../support/dispatcher.ts';
import { query, usePostgres } from '../../support/postgres.ts';
import { hold, pauseMigration, waiters } from '../../support/postgres-locks.ts';
import { folder } from '../../support/process.ts';
import { stillClock } from '../../support/stores.ts';
import { FIXTURES, isAnswered, startNode } from '../../support/workflow-node.ts';
import { restorePostgres, restoreSqlite } from '../format-1.ts';
import { readPostgres, readSqlite } from './contents.ts';

const NEW_COLUMNS = {
  ...{ format: 1, ripe_at: null, priority: 0, place: 0, gate: null, timeout: null, deadline: null, build: null },
  ...{ is_passed: false, actor_version: 0 },
};

/** The rows of format 1 as format 2 must have them. */
const upgraded = (rows, changeRun = (run) => run) => ({
  ...rows,
  runs: rows.runs.map((run) => changeRun({ ...run, ...NEW_COLUMNS })),
  entries: rows.entries.map((entry) => ({ ...entry, fingerprint: null })),
});

describe('a file', () => {
  const place = () => join(folder(), 'runs.db');
  const upgrade = async (path) => (await openSqlite(path, true, stillClock, () => {})).close();
  const disowned = (run) => ({
    ...run,
    ...(run.owner && { owner: null, epoch: run.epoch + 1, takeovers: run.takeovers + 1 }),
    commits: run.serial,
    serial: null,
    is_passed: 0,
  });

  async function stages() {
    const [path, fresh] = [restoreSqlite(place()), place()];
    const before = readSqlite(path);
    await upgrade(fresh);
    return { path, before, after: { schema: readSqlite(fresh).schema, rows: upgraded(before.rows, disowned) } };
  }

  test('keeps every row, and gets the schema of a new one', async () => {
    const { path, after } = await stages();
    await upgrade(path);
    expect(readSqlite(path)).toEqual(after);
    expect(Object.values(after.rows).map((rows) => rows.length)).not.toContain(0);
  });

  test('is wholly of one format after a kill at any statement, and the next node goes on', async () => {
    const { path: original, before, after } = await stages();
    const NODE_OPTIONS = `--require ${JSON.stringify(join(FIXTURES, 'kill-at-statement.cjs'))}`;
    const formats = [];
    while (formats.at(-1) !== 2) {
      const path = place();
      copyFileSync(original, path);
      const node = startNode(path, { concurrency: 0, env: { NODE_OPTIONS, KILL_AT: formats.length + 1 } });
      expect(await isAnswered(node.ask('open'))).toBe(false);
      const found = readSqlite(path);
      formats.push(found.schema[0].user_version);
      expect(found).toEqual(formats.at(-1) === 1 ? before : after);
      await upgrade(path);
      expect(readSqlite(path)).toEqual(after);
    }
    expect(formats.length).toBeGreaterThan(15);
  });

  test('is upgraded once by several nodes at once', async () => {
    const { path, after } = await stages();
    const nodes = [1, 2, 3, 4].map(() => startNode(path, { concurrency: 0 }));
    await Promise.all(nodes.map((node) => node.close()));
    expect(readSqlite(path)).toEqual(after);
  });
});

describe('a PostgreSQL schema', () => {
  const postgres = usePostgres({ settings: { fsync: 'off' } });
  const read = (url) => readPostgres(url, postgres.server());
  const connect = (url, create = true) => openPostgres(new URL(url), create, stillClock, () => {});
  const upgrade = async (url) => (await connect(url)).close();
  let schema;

  async function stages() {
    const url = await restorePostgres(await postgres.database());
    if (!schema) {
      const fresh = await postgres.database();
      await upgrade(fresh);
      ({ schema } = await read(fresh));
    }
    const before = await read(url);
    return { url, before, after: { schema, rows: upgraded(before.rows) } };
  }

  test('keeps every row, and gets the tables and functions of a new one', async () => {
    const { url, after } = await stages();
    await upgrade(url);
    expect(await read(url)).toEqual(after);
    expect(Object.values(after.rows).map((rows) => rows.length)).not.toContain(0);
  });

  test('is unchanged if the backend is ended after any statement', async () => {
    const { url, before, after } = await stages();
    // A sequence is not rolled back. This one counts down to the end.
    await query(
      url,
      `CREATE SEQUENCE public.fuse INCREMENT -1 MINVALUE -1000 MAXVALUE 1000;
       CREATE FUNCTION public.burn() RETURNS event_trigger LANGUAGE plpgsql AS $$ BEGIN
         IF nextval('public.fuse') = 0 THEN PERFORM pg_terminate_backend(pg_backend_pid()), pg_sleep(60); END IF;
       END $$;
       CREATE EVENT TRIGGER burn ON ddl_command_end EXECUTE FUNCTION public.burn()`,
    );
    let statement = 1;
    for (; ; statement++) {
      await query(url, `SELECT setval('public.fuse', ${statement})`);
      const error = await upgrade(url).catch((error) => error);
      if (!error) break;
      expect(error).toMatchObject({ code: 'ERR_STORE', message: expect.stringContaining('terminating connection') });
      // Whatever one try left behind would stay, so not each needs a look.
      if (statement % 10 === 0) expect(await read(url)).toEqual(before);
    }
    expect(statement).toBeGreaterThan(25);
    expect(await read(url)).toEqual(after);
  });

  test('is wholly of one format if the connection is cut behind any message', async () => {
    const { url, before, after } = await stages();
    const sessions = "SELECT FROM pg_stat_activity WHERE application_name = 'cut'";
    for (let last = 1, isDone = false; !isDone; last++) {
      const client = new pg.Client({ connectionString: url, application_name: 'cut' }).on('error', () => {});
      await client.connect();
      const send = client.query.bind(client);
      let count = 0;
      client.query = (message, values) => {
        const answer = send(message, values);
        isDone = /COMMIT$/.test(message.text);
        if (++count === last) client.connection.stream.pause().end(() => client.connection.stream.destroy());
        return answer;
      };
      await failure(migrate(client, 'callboard', 'the server'));
      await expect.poll(() => query(url, sessions), { timeout: 100_000 }).toEqual([]);
      const found = await read(url);
      // The server may or may not get to the commit in the last message.
      expect(found).toEqual(isDone && found.schema[0][0].format === 2 ? after : before);
    }
    await upgrade(url);
    expect(await read(url)).toEqual(after);
  });

  test('is upgraded once by several nodes at once, whatever the default isolation', async () => {
    const { url, after } = await stages();
    await query(
      url,
      `ALTER DATABASE ${new URL(url).pathname.slice(1)} SET default_transaction_isolation = serializable`,
    );
    const resume = await pauseMigration(url);
    const upgrades = Promise.all([1, 2, 3, 4].map(() => upgrade(url)));
    await waiters(url, 4);
    await resume();
    await upgrades;
    expect(await read(url)).toEqual(after);
  });

  test('is left alone by a role that may not alter it, which works once the owner has upgraded it', async () => {
    const { url } = await stages();
    await query(
      url,
      `CREATE ROLE app LOGIN PASSWORD 'app-secret'; GRANT USAGE ON SCHEMA callboard TO app;
       GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA callboard TO app`,
    );
    const before = await read(url);
    const own = Object.assign(new URL(url), { username: 'app', password: 'app-secret' }).href;
    expect(await failure(upgrade(own))).toMatchObject({
      code: 'ERR_STORE',
      message: expect.stringMatching(/upgraded from format 1 to 2, but this user may not.*as the owner.*not changed/),
    });
    expect(await read(url)).toEqual(before);
    await upgrade(url);
    const node = startNode(own);
    await node.ask('start', 'steps', 'new', { count: 1 });
    expect(await node.ask('result', 'new')).toEqual([node.pid]);
  });

  test('is left alone behind a pg_dump, and those who waited behind the migration go on', async () => {
    const { url, before, after } = await stages();
    const endDump = await hold(url, 'LOCK callboard.entries, callboard.runs IN ACCESS SHARE MODE');
    const refusal = failure(upgrade(url));
    await waiters(url, 1);
    await query(url, `SELECT callboard.apply('[]', '{}', NULL)`);
    expect(await refusal).toMatchObject({
      code: 'ERR_STORE',
      message: expect.stringMatching(/upgraded from format 1 to 2, but .*pg_dump.*Try again.*not changed/),
    });
    expect(await read(url)).toEqual(before);
    await endDump();
    await upgrade(url);
    expect(await read(url)).toEqual(after);
  });

  test('answers a read of format 1 that has waited for the migration', async () => {
    const { url } = await stages();
    const reader = await connect(url, false);
    const resume = await pauseMigration(url);
    const upgrading = upgrade(url);
    await waiters(url, 1);
    const reading = reader.apply([['get', ['completed']]]).finally(() => reader.close());
    await waiters(url, 2);
    await resume();
    await upgrading;
    expect(await reading).toMatchObject([[{ id: 'completed' }]]);
  });
});
