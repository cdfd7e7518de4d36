import { StoreError } from '../../../encoding/errors.js';
import { OUTDATED } from '../store.js';
import type { Database } from './library.js';

/** "Clbd". It marks a file as ours. */
const APPLICATION_ID = 0x436c_6264;

/** A view that fails with `OUTDATED`. Only a trigger can raise an error, but a bad JSON path is quoted in one. */
const refusal = (columns: string): string =>
  `SELECT ${columns.replace(/\w+/g, 'value AS $&')} FROM json_each('{}', '${OUTDATED}')`;

/** The tables that format 2 adds. */
const newTables = (temp: string): string => `
  CREATE ${temp} TABLE limits (workflow TEXT PRIMARY KEY, concurrency INTEGER, count INTEGER, per REAL) STRICT;
  CREATE ${temp} TABLE gates (
    number INTEGER PRIMARY KEY,
    workflow TEXT NOT NULL,
    key TEXT NOT NULL,
    running INTEGER NOT NULL DEFAULT 0,
    waiting INTEGER NOT NULL DEFAULT 0,
    started INTEGER NOT NULL DEFAULT 0,
    expires_at REAL,
    UNIQUE (workflow, key)
  ) STRICT;
  CREATE ${temp} TABLE gate_starts (gate INTEGER, number INTEGER, at REAL NOT NULL, PRIMARY KEY (gate, number))
    STRICT, WITHOUT ROWID;
  CREATE ${temp} TABLE tags (run INTEGER, name TEXT, value TEXT NOT NULL, PRIMARY KEY (run, name)) STRICT, WITHOUT ROWID;
  CREATE ${temp} TABLE progress (run INTEGER NOT NULL, number INTEGER NOT NULL, value TEXT NOT NULL, PRIMARY KEY (run, number)) STRICT;
  CREATE ${temp} TABLE receipts (
    run INTEGER NOT NULL,
    key TEXT NOT NULL,
    digest TEXT NOT NULL,
    message INTEGER,
    threw INTEGER NOT NULL,
    value TEXT,
    expires_at REAL,
    PRIMARY KEY (run, key)
  ) STRICT;
  CREATE ${temp} TABLE delayed (number INTEGER PRIMARY KEY, at REAL NOT NULL, post TEXT NOT NULL) STRICT;
  CREATE ${temp} TABLE dead_letters (
    number INTEGER PRIMARY KEY AUTOINCREMENT,
    id TEXT NOT NULL,
    workflow TEXT NOT NULL,
    at REAL NOT NULL,
    type TEXT NOT NULL,
    payload TEXT NOT NULL,
    error TEXT NOT NULL
  ) STRICT;`;

/** Entry n takes a file from format n to format n + 1. Never change one that has been released. */
const MIGRATIONS = [
  `CREATE TABLE runs (
    number INTEGER PRIMARY KEY,
    id TEXT NOT NULL UNIQUE,
    workflow TEXT NOT NULL,
    version INTEGER NOT NULL,
    parent TEXT,
    state TEXT NOT NULL DEFAULT 'pending',
    seed TEXT NOT NULL,
    created_at REAL NOT NULL,
    started_at REAL,
    ended_at REAL,
    available_at REAL,
    owner TEXT,
    epoch INTEGER NOT NULL DEFAULT 0,
    serial INTEGER NOT NULL DEFAULT 0,
    takeovers INTEGER NOT NULL DEFAULT 0,
    mail INTEGER NOT NULL DEFAULT 0,
    problem TEXT,
    trace TEXT
  ) STRICT;
  CREATE INDEX runs_due ON runs (available_at) WHERE available_at IS NOT NULL;
  CREATE INDEX runs_held ON runs (owner) WHERE owner IS NOT NULL;
  CREATE INDEX runs_created ON runs (created_at, id);
  CREATE INDEX runs_ended ON runs (ended_at) WHERE ended_at IS NOT NULL;
  CREATE INDEX runs_blocked ON runs (number) WHERE problem IS NOT NULL;
  CREATE INDEX runs_children ON runs (parent) WHERE parent IS NOT NULL;
  -- Apart from runs, since SQLite writes a whole row to change any of it.
  CREATE TABLE payloads (run INTEGER PRIMARY KEY, input TEXT NOT NULL, outcome TEXT, snapshot TEXT) STRICT;
  CREATE TABLE entries (
    run INTEGER NOT NULL,
    seq INTEGER NOT NULL,
    kind TEXT NOT NULL,
    key INTEGER NOT NULL,
    name TEXT NOT NULL,
    state TEXT NOT NULL,
    detail REAL,
    since REAL NOT NULL,
    at REAL NOT NULL,
    value TEXT,
    PRIMARY KEY (run, seq)
  ) STRICT;
  CREATE TABLE messages (
    run INTEGER NOT NULL,
    number INTEGER NOT NULL,
    at REAL NOT NULL,
    kind TEXT NOT NULL,
    type TEXT NOT NULL,
    payload TEXT,
    PRIMARY KEY (run, number)
  ) STRICT;
  CREATE TABLE schedules (name TEXT PRIMARY KEY, last REAL NOT NULL) STRICT;`,

  `ALTER TABLE runs ADD COLUMN format INTEGER NOT NULL DEFAULT 1;
  ALTER TABLE entries ADD COLUMN fingerprint TEXT;
  DROP INDEX runs_due;
  CREATE INDEX runs_due ON runs (workflow, version, parent IS NOT NULL, available_at) WHERE available_at IS NOT NULL;
  ALTER TABLE runs ADD COLUMN ripe_at REAL;
  ALTER TABLE runs ADD COLUMN priority REAL NOT NULL DEFAULT 0;
  ALTER TABLE runs ADD COLUMN place INTEGER NOT NULL DEFAULT 0;
  ALTER TABLE runs ADD COLUMN gate INTEGER;
  ALTER TABLE runs ADD COLUMN timeout REAL;
  ALTER TABLE runs ADD COLUMN deadline REAL;
  ALTER TABLE runs ADD COLUMN build TEXT;
  ALTER TABLE runs ADD COLUMN is_passed INTEGER NOT NULL DEFAULT 0;
  ALTER TABLE runs ADD COLUMN actor_version INTEGER NOT NULL DEFAULT 0;
  DROP INDEX runs_created;
  CREATE INDEX runs_created ON runs (created_at, id) WHERE actor_version = 0;
  CREATE INDEX runs_at_gate ON runs (gate, place, priority DESC) WHERE gate IS NOT NULL;
  CREATE INDEX runs_ranked ON runs (workflow, version, parent IS NOT NULL, priority DESC) WHERE place = 3;
  ${newTables('')}
  CREATE INDEX gates_expiring ON gates (expires_at) WHERE expires_at IS NOT NULL;
  CREATE INDEX tags_found ON tags (name, value);
  CREATE INDEX receipts_asked ON receipts (run, message) WHERE value IS NULL;
  CREATE INDEX receipts_expiring ON receipts (expires_at) WHERE expires_at IS NOT NULL;
  CREATE INDEX delayed_due ON delayed (at);
  CREATE INDEX dead_letters_of ON dead_letters (id);
  -- A process of format 1 may still have the file open. It loses its runs, which wait out their leases. Every claim
  -- of its own sets "serial", so that column is now only there to stop it.
  UPDATE runs SET owner = NULL, epoch = epoch + 1, takeovers = takeovers + 1 WHERE owner IS NOT NULL;
  ALTER TABLE runs RENAME COLUMN serial TO commits;
  ALTER TABLE runs ADD COLUMN serial INTEGER;
  CREATE TRIGGER refuse_old_claims BEFORE UPDATE OF serial ON runs BEGIN SELECT raise(ABORT, '${OUTDATED}'); END;
  CREATE TRIGGER refuse_old_starts BEFORE INSERT ON runs WHEN NEW.format = 1
    BEGIN SELECT raise(ABORT, '${OUTDATED}'); END;
  -- Nor may it read values. It would call those of format 2 damaged, and advise to restore a backup.
  ALTER TABLE payloads RENAME TO run_payloads;
  ALTER TABLE entries RENAME TO run_entries;
  CREATE VIEW payloads AS ${refusal('run, input, outcome, snapshot')};
  CREATE VIEW entries AS ${refusal('run, seq, kind, key, name, state, detail, since, at, value')};
  CREATE TRIGGER refuse_old_retries INSTEAD OF UPDATE ON payloads BEGIN SELECT raise(ABORT, '${OUTDATED}'); END;
  CREATE TRIGGER refuse_old_prunes INSTEAD OF DELETE ON entries BEGIN SELECT raise(ABORT, '${OUTDATED}'); END;`,
];

/** The file's format, or 0 if it is empty. Throws for one that this release must leave alone. */
export function formatOf(database: Database, path: string): number {
  const { id, format, tables } = database
    .prepare(
      `SELECT application_id AS id, user_version AS format, (SELECT count(*) FROM sqlite_master) AS tables
       FROM pragma_application_id, pragma_user_version`,
    )
    .get() as { id: number; format: number; tables: number };
  if (id !== APPLICATION_ID && (id !== 0 || format !== 0 || tables > 0)) {
    throw new StoreError(
      `${path} is a database of another application. It was not changed. Give Callboard a file of its own.`,
    );
  }
  if (format > MIGRATIONS.length) {
    throw new StoreError(
      `${path} has format ${format}, from a newer Callboard; this one reads up to ${MIGRATIONS.length}. It was not changed. Upgrade Callboard.`,
    );
  }
  return format;
}

/** Makes a file of format 1 look like today's to this connection's reads. Gives the file's format. */
export function viewAsCurrent(database: Database, path: string): number {
  const format = formatOf(database, path);
  if (format === 1) {
    database.exec(`CREATE TEMP VIEW runs AS SELECT *, 1 AS format, serial AS commits, NULL AS ripe_at, 0 AS priority,
        0 AS place, NULL AS gate, NULL AS timeout, NULL AS deadline, NULL AS build, 0 AS is_passed,
        0 AS actor_version FROM main.runs;
      ${newTables('TEMP')}
      CREATE TEMP VIEW run_payloads AS SELECT * FROM main.payloads;
      CREATE TEMP VIEW run_entries AS SELECT *, NULL AS fingerprint FROM main.entries`);
  }
  return format;
}

/** Makes an open file ready for writing. Several processes may do this at once. */
export function prepareFile(database: Database, path: string): void {
  const format = formatOf(database, path);
  database.exec('PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA fullfsync = ON');
  if (format === MIGRATIONS.length) return;
  database.exec('BEGIN IMMEDIATE');
  for (const migration of MIGRATIONS.slice(formatOf(database, path))) database.exec(migration);
  database.exec(`PRAGMA application_id = ${APPLICATION_ID}; PRAGMA user_version = ${MIGRATIONS.length}; COMMIT`);
}
