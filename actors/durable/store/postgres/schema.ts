import type { Client } from 'pg';
import { StoreError } from '../../../encoding/errors.js';
import { FUNCTIONS } from './functions.js';

/** "Clbd", as for a file. With the schema's name, it keys the lock that migrations take. */
const LOCK = 0x436c_6264;

/** Entry n takes a schema from format n to format n + 1. Never change one that has been released. */
const MIGRATIONS = [
  `CREATE TABLE callboard_format (format int NOT NULL);
  INSERT INTO callboard_format VALUES (0);
  CREATE TABLE runs (
    number bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    id text COLLATE "C" NOT NULL UNIQUE,
    workflow text NOT NULL,
    version bigint NOT NULL,
    parent text,
    state text NOT NULL DEFAULT 'pending',
    seed text NOT NULL,
    created_at float8 NOT NULL,
    started_at float8,
    ended_at float8,
    available_at float8,
    owner text,
    epoch bigint NOT NULL DEFAULT 0,
    serial bigint NOT NULL DEFAULT 0,
    takeovers bigint NOT NULL DEFAULT 0,
    mail bigint NOT NULL DEFAULT 0,
    problem text,
    trace text
  ) WITH (fillfactor = 70);
  CREATE INDEX runs_due ON runs (available_at) WHERE available_at IS NOT NULL;
  CREATE INDEX runs_held ON runs (owner) WHERE owner IS NOT NULL;
  CREATE INDEX runs_created ON runs (created_at, id);
  CREATE INDEX runs_ended ON runs (ended_at) WHERE ended_at IS NOT NULL;
  CREATE INDEX runs_blocked ON runs (number) WHERE problem IS NOT NULL;
  CREATE INDEX runs_children ON runs (parent) WHERE parent IS NOT NULL;
  CREATE TABLE payloads (run bigint PRIMARY KEY, input text NOT NULL, outcome text, snapshot text);
  CREATE TABLE entries (
    run bigint,
    seq bigint,
    kind text NOT NULL,
    key bigint NOT NULL,
    name text NOT NULL,
    state text NOT NULL,
    detail float8,
    since float8 NOT NULL,
    at float8 NOT NULL,
    value text,
    PRIMARY KEY (run, seq)
  );
  CREATE TABLE messages (
    run bigint,
    number bigint,
    at float8 NOT NULL,
    kind text NOT NULL,
    type text NOT NULL,
    payload text,
    PRIMARY KEY (run, number)
  );
  CREATE TABLE schedules (name text PRIMARY KEY, last float8 NOT NULL);
  ${FUNCTIONS}`,
];

/** The schema's format, or 0 if it is absent or empty. Throws for one that this release must leave alone. */
async function formatOf(client: Client, schema: string, server: string): Promise<number> {
  const tables = 'SELECT relname FROM pg_class JOIN pg_namespace n ON n.oid = relnamespace WHERE nspname = $1';
  const { rows } = await client.query<{ relname: string }>(tables, [schema]);
  if (rows.length === 0) return 0;
  const place = `The schema "${schema}" of ${server}`;
  if (!rows.some(({ relname }) => relname === 'callboard_format')) {
    throw new StoreError(`${place} belongs to another application. It was not changed. Add ?schema=NAME to the URL.`);
  }
  const stored = await client.query<{ format: number }>(
    `SELECT format FROM ${client.escapeIdentifier(schema)}.callboard_format`,
  );
  const format = stored.rows[0]?.format ?? Infinity;
  if (format <= MIGRATIONS.length) return format;
  throw new StoreError(
    `${place} has format ${format}, from a newer Callboard; this one reads up to ${MIGRATIONS.length}. It was not changed. Upgrade Callboard.`,
  );
}

/** Makes the schema ready for use. Several nodes may do this at once. */
export async function prepareSchema(client: Client, schema: string, server: string, create: boolean): Promise<void> {
  const format = await formatOf(client, schema, server);
  if (format === MIGRATIONS.length) return;
  if (format === 0 && !create) throw new StoreError(`There is no store in the schema "${schema}" of ${server}.`);
  const { rows } = await client.query<{ server_encoding: string }>('SHOW server_encoding');
  if (rows[0]?.server_encoding !== 'UTF8')
    throw new StoreError(`The database ${server} cannot hold every id and value. Create it with ENCODING 'UTF8'.`);
  const name = client.escapeIdentifier(schema);
  await client.query('BEGIN ISOLATION LEVEL READ COMMITTED');
  await client.query('SELECT pg_advisory_xact_lock($1, hashtext($2))', [LOCK, schema]);
  const migrations = MIGRATIONS.slice(await formatOf(client, schema, server));
  // Not IF NOT EXISTS, which wants the right to create a schema even when there is one.
  const { rowCount } = await client.query('SELECT FROM pg_namespace WHERE nspname = $1', [schema]);
  if (!rowCount) await client.query(`CREATE SCHEMA ${name}`);
  await client.query(`SET LOCAL search_path = ${name}, pg_temp`);
  for (const migration of migrations) await client.query(migration);
  await client.query(`UPDATE callboard_format SET format = ${MIGRATIONS.length}; COMMIT`);
}
