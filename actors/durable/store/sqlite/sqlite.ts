import { existsSync, readFileSync, realpathSync, statSync } from 'node:fs';
import { dirname } from 'node:path';
import { type Clock, type Deadline, messageOf, wallTime } from '../../../../core/index.js';
import { StoreError } from '../../../encoding/errors.js';
import { Rules } from '../rules.js';
import { type Backend, type Call, type Name, perform } from '../store.js';
import { dump } from './dump.js';
import { type Database, type Library, loadLibrary } from './library.js';
import { formatOf, prepareFile } from './schema.js';
import { SqliteTables } from './sqlite-tables.js';

/** How often to look whether another process has written, and how long to wait for its lock. In milliseconds. */
const POLL = 25;
const LOCK_WAIT = 10_000;
const READS = new Set<Name>(['mail', 'get', 'settled', 'list', 'history', 'dump']);

function explain(cause: unknown, path: string): StoreError {
  if (cause instanceof StoreError) return cause;
  const message = messageOf(cause);
  const diagnoses: [RegExp, string][] = [
    [
      /not a database/,
      'is not a Callboard store, or is damaged. It was not changed. Check the path, or restore a backup',
    ],
    [
      /malformed|no such (table|column|index)/,
      'is damaged. Restore a backup, or save what is left with sqlite3\'s ".recover"',
    ],
    [/is full|I\/O error/, 'could not be written: the disk is full or failing. Nothing recorded is lost. Make room'],
    [/locked|busy/, 'is locked by another process for too long'],
    [/readonly|unable to open|EACCES/, 'cannot be opened for writing. Check its permissions and those of its folder'],
  ];
  const diagnosis = diagnoses.find(([pattern]) => pattern.test(message))?.[1] ?? 'failed';
  return new StoreError(`The store ${path} ${diagnosis} (${message}).`, { cause });
}

function checkPath(path: string): void {
  if (!statSync(dirname(path), { throwIfNoEntry: false })?.isDirectory())
    throw new StoreError(`The store ${path} cannot be made: its folder does not exist.`);
  const file = statSync(path, { throwIfNoEntry: false });
  if (file?.isDirectory()) throw new StoreError(`The store ${path} is a folder. Name a file.`);
  // SQLite would take a file of one byte for an empty one. On some file systems it begins a file with that "S".
  if (file?.size === 1 && readFileSync(path, 'latin1') !== 'S') throw new Error('file is not a database');
}

/** Closing a connection that can write moves the log into the file, which must not happen to one that is refused. */
function checkLog(library: Library, path: string): void {
  if (!existsSync(path) || !existsSync(`${realpathSync(path)}-wal`)) return;
  const database = library(path, true);
  try {
    formatOf(database, path);
  } finally {
    database.close();
  }
}

async function openFile(path: string, clock: Clock): Promise<Database> {
  const library = loadLibrary();
  for (const end = clock.now() + LOCK_WAIT; ; ) {
    let database: Database | undefined;
    try {
      checkPath(path);
      checkLog(library, path);
      database = library(path, false);
      database.exec(`PRAGMA busy_timeout = ${LOCK_WAIT}`);
      prepareFile(database, path);
      return database;
    } catch (error) {
      database?.close();
      // The change to WAL does not wait for a lock, so processes that make a file together can collide.
      if (!/locked/.test(messageOf(error)) || clock.now() > end) throw explain(error, path);
      await new Promise<void>((resolve) => clock.after(POLL, resolve));
    }
  }
}

/** Opens the file at an absolute path, and with `create` makes it if there is none. */
export async function openSqlite(path: string, create: boolean, clock: Clock, onChange: () => void): Promise<Backend> {
  if (!create && !(existsSync(path) && statSync(path).size > 0)) throw new StoreError(`There is no store at ${path}.`);
  const database = await openFile(path, clock);
  const rules = new Rules(new SqliteTables(database), wallTime);
  const version = database.prepare('PRAGMA data_version');
  let seen: unknown;
  let poll: Deadline | undefined;
  const look = (): void => {
    try {
      const { data_version: current } = version.get() as { data_version: number };
      if (seen !== undefined && current !== seen) onChange();
      seen = current;
    } catch {
      // The engine's next call meets the same trouble, and reports it.
      onChange();
    }
    poll = clock.after(POLL, look);
  };

  look();
  return {
    apply(calls: readonly Call[]): unknown[] {
      try {
        database.exec(calls.every(([name]) => READS.has(name)) ? 'BEGIN' : 'BEGIN IMMEDIATE');
        const results = calls.map((call) =>
          call[0] === 'dump' ? dump(database, rules, call[1]) : perform(rules, call),
        );
        database.exec('COMMIT');
        return results;
      } catch (error) {
        try {
          database.exec('ROLLBACK');
        } catch {
          // SQLite has rolled back by itself.
        }
        throw explain(error, path);
      }
    },
    close(): void {
      poll?.cancel();
      database.close();
    },
  };
}
