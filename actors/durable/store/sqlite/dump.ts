import { wallTime } from '../../../../core/index.js';
import type { Cursor, Dump, Operations, RunDump } from '../store.js';
import type { Database } from './library.js';

const PAGE = { runs: 500, characters: 16 * 2 ** 20 };

/** The runs after the one with that number. */
export function dump(database: Database, store: Operations, after: number): Dump {
  const isInUse = !!database.prepare('SELECT 1 FROM runs WHERE owner IS NOT NULL AND available_at > ?').get(wallTime());
  const following = database.prepare(
    'SELECT * FROM runs JOIN payloads ON run = number WHERE number > ? ORDER BY number LIMIT 1',
  );
  const runs: RunDump[] = [];
  let next = after;
  for (let size = 0; runs.length < PAGE.runs && size < PAGE.characters; size += JSON.stringify(runs.at(-1)).length) {
    const run = following.get(next) as { id: string; number: number } | undefined;
    if (!run)
      return {
        runs,
        cursors: database.prepare('SELECT name, last FROM schedules').all() as Cursor[],
        next: null,
        isInUse,
      };
    runs.push({ run, history: store.history(run.id), inbox: store.mail({ id: run.id, after: 0 }) });
    next = run.number;
  }
  return { runs, cursors: [], next, isInUse };
}
