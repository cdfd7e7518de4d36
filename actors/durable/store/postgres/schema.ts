import type { Client, QueryConfig } from 'pg';
import { messageOf } from '../../../../core/index.js';
import { StoreError } from '../../../encoding/errors.js';
import { FUNCTIONS } from './functions/all.js';

/** "Clbd", as for a file. With the schema's name, it keys the lock that migrations take. */
const LOCK = 0x436c_6264;

/** Building an index takes as long as it takes. This is the longest wait that Node's timers can count. */
const MIGRATION_TIMEOUT = 2 ** 31 - 1;

/** While it waits for a table, every node waits behind it. An autovacuum gives way after one second. */
const TABLE_WAIT = '3s';
/** A node that freezes between two statements would keep all others from migrating. */
const LONGEST_STALL = '30s';

/** What an operator can do about a failed upgrade, by the server's code. */
const BUSY = 'another session, such as a pg_dump, is using its tables. Try again when that has ended';
const OBSTACLES: Record<string, string> = {
  '55P03': BUSY,
  '40P01': BUSY,
  '42501':
    'this user may not alter it. Open it once as the owner of its tables and functions, with CREATE on the schema',
  '2BP01': "an object that is not Callboard's depends on its functions. Drop that, and make it again afterwards",
};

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
  CREATE TABLE schedules (name text PRIMARY KEY, last float8 NOT NULL);`,

  // A batch of format 1 locks `runs` first. So it ends before this begins, or else is refused by the new functions.
  `LOCK TABLE runs;
  ALTER TABLE runs ADD COLUMN format int NOT NULL DEFAULT 1;
  ALTER TABLE entries ADD COLUMN fingerprint text;
  DROP INDEX runs_due;
  CREATE INDEX runs_due ON runs (workflow, version, (parent IS NOT NULL), available_at) WHERE available_at IS NOT NULL;
  ALTER TABLE runs ADD COLUMN ripe_at float8, ADD COLUMN priority float8 NOT NULL DEFAULT 0,
    ADD COLUMN place int NOT NULL DEFAULT 0, ADD COLUMN gate bigint, ADD COLUMN timeout float8, ADD COLUMN deadline float8,
    ADD COLUMN build text, ADD COLUMN is_passed boolean NOT NULL DEFAULT false,
    ADD COLUMN actor_version bigint NOT NULL DEFAULT 0;
  DROP INDEX runs_created;
  CREATE INDEX runs_created ON runs (created_at, id) WHERE actor_version = 0;
  CREATE INDEX runs_at_gate ON runs (gate, place, priority DESC, number) WHERE gate IS NOT NULL;
  CREATE INDEX runs_ranked ON runs (workflow, version, (parent IS NOT NULL), priority DESC, number) WHERE place = 3;
  CREATE TABLE limits (workflow text COLLATE "C" PRIMARY KEY, concurrency bigint, count bigint, per float8);
  CREATE TABLE gates (
    number bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    workflow text COLLATE "C" NOT NULL,
    key text COLLATE "C" NOT NULL,
    running bigint NOT NULL DEFAULT 0,
    waiting bigint NOT NULL DEFAULT 0,
    started bigint NOT NULL DEFAULT 0,
    expires_at float8,
    UNIQUE (workflow, key)
  ) WITH (fillfactor = 70);
  CREATE INDEX gates_expiring ON gates (expires_at) WHERE expires_at IS NOT NULL;
  CREATE TABLE gate_starts (gate bigint, number bigint, at float8 NOT NULL, PRIMARY KEY (gate, number));
  CREATE TABLE tags (run bigint, name text COLLATE "C", value text COLLATE "C" NOT NULL, PRIMARY KEY (run, name));
  CREATE INDEX tags_found ON tags (name, value);
  CREATE TABLE progress (run bigint, number bigint, value text NOT NULL, PRIMARY KEY (run, number));
  CREATE TABLE receipts (
    run bigint,
    key text COLLATE "C",
    digest text NOT NULL,
    message bigint,
    threw int NOT NULL DEFAULT 0,
    value text,
    expires_at float8,
    PRIMARY KEY (run, key)
  );
  CREATE INDEX receipts_asked ON receipts (run, message) WHERE value IS NULL;
  CREATE INDEX receipts_expiring ON receipts (expires_at) WHERE expires_at IS NOT NULL;
  CREATE TABLE delayed (number bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY, at float8 NOT NULL, post jsonb NOT NULL);
  CREATE INDEX delayed_due ON delayed (at, number);
  CREATE TABLE dead_letters (
    number bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    id text COLLATE "C" NOT NULL,
    workflow text NOT NULL,
    at float8 NOT NULL,
    type text NOT NULL,
    payload text NOT NULL,
    error text NOT NULL
  );
  CREATE INDEX dead_letters_of ON dead_letters (id, number);
  CREATE TABLE copies (digest text PRIMARY KEY);
  CREATE TABLE outbox (number bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY, post jsonb NOT NULL);
  -- A role that could use the store before can use the new tables in the same way.
  DO $$ DECLARE held record; BEGIN
    FOR held IN SELECT privilege_type, grantee FROM pg_class, aclexplode(coalesce(relacl, acldefault('r', relowner)))
      WHERE oid = 'runs'::regclass AND pg_get_userbyid(grantee) <> current_user
    LOOP
      EXECUTE format('GRANT %s ON limits, gates, gate_starts, tags, progress, receipts, delayed, dead_letters, copies, outbox TO %s',
        held.privilege_type, CASE held.grantee WHEN 0 THEN 'PUBLIC' ELSE held.grantee::regrole::text END);
    END LOOP;
  END $$;
  ALTER TABLE callboard_format ADD COLUMN identity text NOT NULL DEFAULT md5(random()::text || clock_timestamp());
  DROP FUNCTION IF EXISTS now_ms, create_run, send_post, add_entries, add_messages, entries_of, messages_of, summary_of,
    part, commit_run, commit_entries, sync, claim, list_runs, prune, cursor_of, tick, load_run, perform_call, apply;`,
];

/** The schema's format, or 0 if it is absent or empty. Throws for one that this release must leave alone. */
export async function formatOf(client: Client, schema: string, server: string): Promise<number> {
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

/** Makes the schema, or upgrades it, in one transaction. Several nodes may do this at once. */
export async function migrate(client: Client, schema: string, server: string): Promise<void> {
  const { rows } = await client.query<{ server_encoding: string }>('SHOW server_encoding');
  if (rows[0]?.server_encoding !== 'UTF8')
    throw new StoreError(`The database ${server} cannot hold every id and value. Create it with ENCODING 'UTF8'.`);
  const name = client.escapeIdentifier(schema);
  const patiently = (text: string): Promise<unknown> =>
    client.query({ text, query_timeout: MIGRATION_TIMEOUT } as QueryConfig);
  await patiently(`BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL statement_timeout = 0; SET LOCAL lock_timeout = 0;
    SET LOCAL idle_in_transaction_session_timeout = '${LONGEST_STALL}';
    SELECT pg_advisory_xact_lock(${LOCK}, hashtext(${client.escapeLiteral(schema)}))`);
  const format = await formatOf(client, schema, server);
  const migrations = MIGRATIONS.slice(format);
  // Not IF NOT EXISTS, which wants the right to create a schema even when there is one.
  const { rowCount } = await client.query('SELECT FROM pg_namespace WHERE nspname = $1', [schema]);
  const statements = [
    ...(rowCount ? [] : [`CREATE SCHEMA ${name}`]),
    `SET LOCAL search_path = ${name}, pg_temp; SET LOCAL lock_timeout = '${TABLE_WAIT}'`,
    ...migrations,
    ...FUNCTIONS,
    `UPDATE callboard_format SET format = ${MIGRATIONS.length}`,
  ];
  // As one message, so that a node which stalls holds no lock on a table.
  await patiently([...(migrations.length > 0 ? statements : []), 'COMMIT'].join(';\n')).catch((error) => {
    const obstacle = format > 0 && OBSTACLES[Object(error).code];
    if (!obstacle) throw error;
    throw new StoreError(
      `The schema "${schema}" of ${server} must be upgraded from format ${format} to ${MIGRATIONS.length}, but ${obstacle}. It was not changed. (${messageOf(error)})`,
    );
  });
}
