// The three stores on a clock that the test sets, each made empty on request.

import { MessageChannel, receiveMessageOnPort, Worker } from 'node:worker_threads';
import { afterAll } from 'vitest';
import { MemoryTables } from '../../actors/durable/store/memory/memory-tables.ts';
import { grouped } from '../../actors/durable/store/postgres/groups.ts';
import { openPostgres } from '../../actors/durable/store/postgres/postgres.ts';
import { Rules } from '../../actors/durable/store/rules.ts';
import { loadLibrary } from '../../actors/durable/store/sqlite/library.ts';
import { prepareFile } from '../../actors/durable/store/sqlite/schema.ts';
import { SqliteTables } from '../../actors/durable/store/sqlite/sqlite-tables.ts';
import { query } from './postgres.ts';

/** It tells the time, and its timers never fire. */
export const stillClock = { now: Date.now, after: () => ({ cancel() {} }) };

const TABLES = [
  'runs',
  'payloads',
  'entries',
  'messages',
  'schedules',
  'limits',
  'gates',
  'gate_starts',
  'tags',
  'progress',
  'receipts',
  'delayed',
  'dead_letters',
];

export const emptyMemory = (now) => new Rules(new MemoryTables(), now);

let sqlite;

/** It replaces the one before. */
export function emptySqlite(now) {
  sqlite?.close();
  sqlite = loadLibrary()(':memory:', false);
  prepareFile(sqlite, ':memory:');
  return new Rules(new SqliteTables(sqlite), now);
}

/** Runs a statement and blocks until its rows are there, since a simulation waits for no I/O. */
function blockingClient(url) {
  const { port1, port2 } = new MessageChannel();
  const answered = new Int32Array(new SharedArrayBuffer(4));
  const worker = new Worker(new URL('./blocking-client.js', import.meta.url), {
    workerData: { url, port: port2, answered },
    transferList: [port2],
  });
  const run = (text, values?) => {
    Atomics.store(answered, 0, 0);
    port1.postMessage({ text, values });
    // The notification of the answer before may come only now.
    while (Atomics.load(answered, 0) === 0) Atomics.wait(answered, 0, 0);
    const { rows, error } = receiveMessageOnPort(port1).message;
    if (error) throw new Error(error);
    return rows;
  };
  return Object.assign(run, { close: () => worker.terminate() });
}

/** Gives a function that resolves with a maker like those above. Its stores take batches too, by the real backend. */
export function usePostgresStore(postgres) {
  let sql;
  let backend;
  afterAll(() => Promise.all([sql?.close(), backend?.close()]));

  const empty = (now) => {
    let time;
    const setClock = () => time === now() || sql('UPDATE callboard.clock SET now = $1', [(time = now())]);
    const call = (name, argument) => {
      setClock();
      const groups = grouped([[name, argument]]);
      const [{ results }] = sql(`SELECT callboard.apply_batch($1, '{}', NULL) AS results`, [
        JSON.stringify(groups.calls),
      ]);
      return groups.resultsOf(results)[0];
    };
    const evict = (owner) => {
      const changes = 'owner = NULL, takeovers = takeovers + 1, available_at = $2';
      sql(`UPDATE callboard.runs SET ${changes} WHERE owner = $1`, [owner, now()]);
    };
    sql(TABLES.map((table) => `DELETE FROM callboard.${table}`).join(';'));
    sql('ALTER TABLE callboard.dead_letters ALTER number RESTART');
    // Else the plans, which avoid whole tables, wade through the dead rows of every store before.
    sql(`VACUUM ${TABLES.map((table) => `callboard.${table}`)}`);
    const own = { evict, apply: (calls) => setClock() && backend.apply(calls) };
    return new Proxy(own, { get: (_, name) => own[name] ?? ((argument) => call(name, argument)) });
  };

  return async () => {
    if (sql) return empty;
    const url = await postgres.database();
    backend = await openPostgres(new URL(url), true, stillClock, () => {});
    await query(url, 'ALTER SYSTEM SET fsync = off');
    await query(
      url,
      `SELECT pg_reload_conf();
       CREATE TABLE callboard.clock (now float8);
       INSERT INTO callboard.clock VALUES (0);
       CREATE OR REPLACE FUNCTION callboard.now_ms() RETURNS float8 LANGUAGE plpgsql
         AS $$ BEGIN RETURN (SELECT now FROM callboard.clock); END $$`,
    );
    sql = blockingClient(url);
    return empty;
  };
}
