// All that a store holds, in a form that tests can compare: its `schema`, and its `rows` by table.

import { execFileSync } from 'node:child_process';
import Database from 'better-sqlite3';
import { query } from '../../support/postgres.ts';

const TABLES = ['runs', 'payloads', 'entries', 'messages', 'schedules'];

export function readSqlite(path) {
  const database = new Database(path);
  const all = (sql) => database.prepare(sql).all();
  const stored = (table) => all(`SELECT name FROM sqlite_master WHERE name = 'run_${table}'`)[0]?.name ?? table;
  try {
    return {
      schema: [
        ...all('SELECT * FROM pragma_application_id, pragma_user_version, pragma_integrity_check'),
        ...all('SELECT name, sql FROM sqlite_master ORDER BY name'),
      ],
      rows: Object.fromEntries(TABLES.map((table) => [table, all(`SELECT * FROM ${stored(table)} ORDER BY 1, 2`)])),
    };
  } finally {
    database.close();
  }
}

export async function readPostgres(url, server) {
  const dump = execFileSync(server.program('pg_dump'), ['--schema-only', '--schema=callboard', url], {
    encoding: 'utf8',
  });
  const tables = [...TABLES, 'callboard_format'].map(
    (table) => `(SELECT coalesce(json_agg(t ORDER BY t), '[]') FROM callboard.${table} t) AS ${table}`,
  );
  const [{ callboard_format: format, ...rows }] = await query(url, `SELECT ${tables}`);
  // Each store has its own identity.
  for (const row of format) delete row.identity;
  return { schema: [format, dump.replace(/^(--|\\).*\n/gm, '')], rows };
}
