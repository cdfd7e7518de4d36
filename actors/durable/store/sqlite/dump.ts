import { wallTime } from '../../../../core/index.js';
import { NO_LIMIT } from '../gates.js';
import type { Application, Cursor, Dump, RunDump } from '../store.js';
import type { RunRow, Tables } from '../tables.js';
import type { Database } from './library.js';
import type { SqliteTables } from './sqlite-tables.js';

const PAGE = { runs: 500, characters: 16 * 2 ** 20 };

function applicationOf({ gate, workflow }: RunRow, { gates }: Tables): Application | undefined {
  const limit = gates.limitOf(workflow) ?? NO_LIMIT;
  return gate === null ? undefined : { key: gates.gate(gate).key, limit };
}

/** The runs after the one with that number. */
export function dump(database: Database, tables: SqliteTables, after: number): Dump {
  const isInUse = !!database.prepare('SELECT 1 FROM runs WHERE owner IS NOT NULL AND available_at > ?').get(wallTime());
  const following = database.prepare('SELECT id FROM runs WHERE number > ? ORDER BY number LIMIT 1');
  const runs: RunDump[] = [];
  let next = after;
  for (let size = 0; runs.length < PAGE.runs && size < PAGE.characters; size += JSON.stringify(runs.at(-1)).length) {
    const found = following.get(next) as { id: string } | undefined;
    if (!found) {
      const cursors = database.prepare('SELECT name, last FROM schedules').all() as Cursor[];
      const all = Number.MAX_SAFE_INTEGER;
      const deadLetters = [...tables.actors.deadLetters({ after: 0, limit: all })];
      return { runs, cursors, delayed: tables.actors.delayed(Number.MAX_VALUE, all), deadLetters, next: null, isInUse };
    }
    const row = tables.find(found.id) as RunRow;
    const run = { ...row, ...tables.payloads(row) };
    runs.push({
      run,
      history: [...tables.entries(row, 0)],
      inbox: [...tables.messages(row, 0)],
      tags: tables.tags(row),
      progress: Array.from(tables.progress(row, 0), ({ value }) => value),
      receipts: tables.receipts(row),
      application: applicationOf(row, tables),
    });
    next = row.number;
  }
  return { runs, cursors: [], delayed: [], deadLetters: [], next, isInUse };
}
