// A store as plain SQL statements.

import { execFileSync } from 'node:child_process';
import Database from 'better-sqlite3';

function literal(value) {
  if (typeof value === 'string') return `'${value.replaceAll("'", "''")}'`;
  return value === null ? 'NULL' : String(value);
}

export function dumpSqlite(path) {
  const database = new Database(path);
  const pragma = (name) => `PRAGMA ${name} = ${database.pragma(name, { simple: true })}`;
  const objects = database.prepare('SELECT type, name, sql FROM sqlite_master WHERE sql IS NOT NULL').all();
  const rowsOf = (table) => database.prepare(`SELECT * FROM ${table} ORDER BY rowid`).raw().all();
  const statements = [
    pragma('journal_mode'),
    'BEGIN',
    pragma('application_id'),
    pragma('user_version'),
    ...objects.map(({ sql }) => sql),
    ...objects
      .filter(({ type }) => type === 'table')
      .flatMap(({ name }) => rowsOf(name).map((row) => `INSERT INTO ${name} VALUES (${row.map(literal).join(', ')})`)),
    'COMMIT',
  ];
  database.close();
  return statements.map((statement) => `${statement};\n`).join('');
}

/** Without pg_dump's own comments, and without its commands for psql. */
export function dumpPostgres(url) {
  const flags = ['--schema=callboard', '--inserts', '--no-owner', '--no-privileges'];
  return execFileSync('pg_dump', [...flags, url], { encoding: 'utf8', maxBuffer: Infinity })
    .replace(/^(--.*|\\(un)?restrict .*)\n/gm, '')
    .replace(/\n{3,}/g, '\n\n')
    .trim()
    .concat('\n');
}
