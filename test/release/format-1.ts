// The stores that the first release wrote, for any test that needs one of format 1. It needs no running test.

import { readFileSync } from 'node:fs';
import { createRequire, isBuiltin } from 'node:module';
import { query } from '../support/postgres.ts';

export const FORMAT_1 = new URL('fixtures/format-1/', import.meta.url);

const read = (name) => readFileSync(new URL(name, FORMAT_1), 'utf8');
const readLines = (name) => JSON.parse(`[${read(name).trim().replaceAll('\n', ',')}]`);

/** With either driver, like the engine: better-sqlite3 loads only on the Node that it was built for. */
function openFile(path: string) {
  const require = createRequire(import.meta.url);
  try {
    return new (require('better-sqlite3'))(path);
  } catch (error) {
    if (!isBuiltin('node:sqlite')) throw error;
    return new (require('node:sqlite').DatabaseSync)(path);
  }
}

/** Makes a new file at that path, and gives the path. */
export function restoreSqlite(path: string) {
  const database = openFile(path);
  database.exec(read('sqlite.sql'));
  database.close();
  return path;
}

/** Makes the schema "callboard" in the database at that URL, and gives the URL. */
export async function restorePostgres(url: string) {
  await query(url, read('postgres.sql'));
  return url;
}

/** What the release saw as it wrote a store: its `runs`, as `readRuns` gives them, and the `calls` of its steps. */
export function recordOf(kind: 'sqlite' | 'postgres') {
  return {
    runs: Object.fromEntries(readLines(`${kind}-runs.jsonl`).map((run) => [run.id, run])),
    calls: readLines(`${kind}-calls.jsonl`),
  };
}
