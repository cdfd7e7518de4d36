import { existsSync, statSync } from 'node:fs';
import { type Clock, type Deadline, messageOf, wallTime } from '../../../../core/index.js';
import { StoreError } from '../../../encoding/errors.js';
import { sizeOfAnswer } from '../pages.js';
import { Rules } from '../rules.js';
import { type Backend, type Call, FORMAT, isRead, LARGEST_ANSWER, perform, refusals } from '../store.js';
import { dump } from './dump.js';
import { checkWritable, explain, LOCK_WAIT, openFile } from './file.js';
import type { Database, Statement } from './library.js';
import { formatOf, prepareFile, viewAsCurrent } from './schema.js';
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

/** One connection to the file. */
interface Session {
  readonly database: Database;
  readonly tables: SqliteTables;
  readonly rules: Rules;
  readonly dataVersion: Statement;
  readonly mayWrite: boolean;
  /** The file's, when it was opened. */
  readonly format: number;
}

function openSession(path: string, create: boolean, mayWrite: boolean): Session {
  const absent = (): StoreError => new StoreError(`There is no store at ${path}.`);
  if (!create && !(existsSync(path) && statSync(path).size > 0)) throw absent();
  if (mayWrite) checkWritable(path);
  const database = openFile(path);
  try {
    if (mayWrite) prepareFile(database, path);
    const format = viewAsCurrent(database, path);
    if (format === 0) throw absent();
    const tables = new SqliteTables(database);
    const dataVersion = database.prepare('PRAGMA data_version');
    return { database, tables, rules: new Rules(tables, wallTime), dataVersion, mayWrite, format };
  } catch (error) {
    database.close();
    throw error;
  }
}

class Sqlite implements Backend {
  private session: Session | undefined;
  private seenVersion: unknown;
  private poll: Deadline | undefined;

  constructor(
    private readonly path: string,
    private readonly clock: Clock,
  ) {}

  /** Afresh for the first write, since a connection to a file that was read-only stays so. */
  async connect(create: boolean, mayWrite: boolean): Promise<void> {
    this.disconnect();
    this.session = await despiteLocks(this.path, this.clock, () => openSession(this.path, create, mayWrite));
  }

  apply(calls: readonly Call[]): unknown[] | Promise<unknown[]> {
    const writes = !calls.every(isRead);
    const afresh = (): Promise<unknown[]> => this.connect(false, writes).then(() => this.apply(calls));
    if (!this.session || (writes && !this.session.mayWrite)) return afresh();
    const { database, tables, rules, format } = this.session;
    try {
      database.exec(writes ? 'BEGIN IMMEDIATE' : 'BEGIN');
      // Another process may have upgraded it.
      if (format < FORMAT && formatOf(database, this.path) !== format) return afresh();
      const results: unknown[] = [];
      let size = 0;
      for (const call of calls) {
        results.push(call[0] === 'dump' ? dump(database, tables, call[1]) : perform(rules, call));
        if ((size += sizeOfAnswer(call[0], results.at(-1))) > LARGEST_ANSWER) break;
      }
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
    try {
      // Each connection counts by itself, so a new one cannot tell what has happened before it.
      const current = Object(this.session?.dataVersion.get()).data_version;
      if (current === undefined || current !== this.seenVersion) onChange();
      this.seenVersion = current;
    } catch {
      // The engine's next call meets the same trouble, and reports it.
      onChange();
    }
    this.poll = this.clock.after(POLL, () => this.watch(onChange));
  }

  close(): void {
    this.poll?.cancel();
    this.disconnect();
  }

  private disconnect(): void {
    this.session?.database.close();
    this.session = this.seenVersion = undefined;
  }
}

/**
 * Opens the file at an absolute path. With `create` it is made or upgraded now. Without, it must exist, and is not
 * changed until a call writes.
 */
export async function openSqlite(path: string, create: boolean, clock: Clock, onChange: () => void): Promise<Backend> {
  const backend = new Sqlite(path, clock);
  await backend.connect(create, create);
  backend.watch(onChange);
  return backend;
}
