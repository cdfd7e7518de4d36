import { existsSync, statSync } from 'node:fs';
import { type Clock, type Deadline, messageOf, wallTime } from '../../../../core/index.js';
import { StoreError } from '../../../encoding/errors.js';
import { Rules } from '../rules.js';
import { type Backend, type Call, isRead, perform, refusals } from '../store.js';
import { dump } from './dump.js';
import { checkWritable, explain, LOCK_WAIT, openFile } from './file.js';
import type { Database } from './library.js';
import { prepareFile, viewAsCurrent } from './schema.js';
import { SqliteTables } from './sqlite-tables.js';

/** How often to look whether another process has written, in milliseconds. */
const POLL = 25;

function rollBack(database: Database): void {
  try {
    database.exec('ROLLBACK');
  } catch {
    // SQLite has rolled back by itself.
  }
}

/** The change to WAL does not wait for a lock, so processes that make a file together can collide. */
async function despiteLocks<T>(path: string, clock: Clock, action: () => T): Promise<T> {
  for (const end = clock.now() + LOCK_WAIT; ; ) {
    try {
      return action();
    } catch (error) {
      if (!/locked/.test(messageOf(error)) || clock.now() > end) throw explain(error, path);
      await new Promise<void>((resolve) => clock.after(POLL, resolve));
    }
  }
}

class Sqlite implements Backend {
  private readonly tables: SqliteTables;
  private readonly rules: Rules;
  private isPrepared = false;
  private poll: Deadline | undefined;

  constructor(
    private readonly path: string,
    private readonly database: Database,
    private readonly clock: Clock,
  ) {
    this.tables = new SqliteTables(database);
    this.rules = new Rules(this.tables, wallTime);
  }

  prepare(): Promise<void> {
    const { path, database } = this;
    return despiteLocks(path, this.clock, () => {
      checkWritable(path);
      try {
        prepareFile(database, path);
        this.isPrepared = true;
      } catch (error) {
        rollBack(database);
        viewAsCurrent(database, path);
        throw error;
      }
    });
  }

  apply(calls: readonly Call[]): unknown[] | Promise<unknown[]> {
    const { database, tables, rules } = this;
    const onlyReads = calls.every(isRead);
    if (!onlyReads && !this.isPrepared) return this.prepare().then(() => this.apply(calls));
    try {
      database.exec(onlyReads ? 'BEGIN' : 'BEGIN IMMEDIATE');
      const results = calls.map((call) =>
        call[0] === 'dump' ? dump(database, tables, call[1]) : perform(rules, call),
      );
      database.exec('COMMIT');
      return results;
    } catch (cause) {
      rollBack(database);
      const error = explain(cause, this.path);
      if (/constraint failed|too big/.test(messageOf(cause))) refusals.add(error);
      throw error;
    }
  }

  watch(onChange: () => void): void {
    const version = this.database.prepare('PRAGMA data_version');
    let seen: unknown;
    const look = (): void => {
      try {
        const { data_version: current } = version.get() as { data_version: number };
        if (seen !== undefined && current !== seen) onChange();
        seen = current;
      } catch {
        // The engine's next call meets the same trouble, and reports it.
        onChange();
      }
      this.poll = this.clock.after(POLL, look);
    };
    look();
  }

  close(): void {
    this.poll?.cancel();
    this.database.close();
  }
}

/**
 * Opens the file at an absolute path. With `create` it is made or upgraded now. Without, it must exist, and is not
 * changed until a call writes.
 */
export async function openSqlite(path: string, create: boolean, clock: Clock, onChange: () => void): Promise<Backend> {
  const absent = (): StoreError => new StoreError(`There is no store at ${path}.`);
  if (!create && !(existsSync(path) && statSync(path).size > 0)) throw absent();
  const database = await despiteLocks(path, clock, () => {
    if (create) checkWritable(path);
    return openFile(path);
  });
  const backend = new Sqlite(path, database, clock);
  try {
    if (create) await backend.prepare();
    else if ((await despiteLocks(path, clock, () => viewAsCurrent(database, path))) === 0) throw absent();
    backend.watch(onChange);
    return backend;
  } catch (error) {
    database.close();
    throw error;
  }
}
