// Opening a file, and saying what is wrong with one.

import { accessSync, chmodSync, constants, existsSync, readFileSync, realpathSync, statSync } from 'node:fs';
import { dirname } from 'node:path';
import { messageOf } from '../../../../core/index.js';
import { StoreError } from '../../../encoding/errors.js';
import { type Database, type Library, loadLibrary } from './library.js';
import { formatOf } from './schema.js';

/** How long to wait for another process's lock, in milliseconds. */
export const LOCK_WAIT = 10_000;

export function explain(cause: unknown, path: string): StoreError {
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
    [/EPERM.*chmod/, 'has a -wal or -shm file of another user. Give both the owner and the mode of the store'],
    [
      /readonly|unable to open|EACCES|EROFS/,
      'cannot be opened for writing. Check its permissions and those of its folder',
    ],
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

function isWritable(path: string): boolean {
  try {
    accessSync(path, constants.W_OK);
    return true;
  } catch {
    return false;
  }
}

/** SQLite makes these with the file's mode, and a reader leaves them behind. They must not outlast a change of it. */
function mendSideFiles(path: string): void {
  if (!isWritable(path)) return;
  for (const side of ['-wal', '-shm'].map((suffix) => realpathSync(path) + suffix))
    if (existsSync(side) && !isWritable(side)) chmodSync(side, statSync(path).mode);
}

/** Opens the file without changing it. */
export function openFile(path: string): Database {
  const library = loadLibrary();
  checkPath(path);
  mendSideFiles(path);
  checkLog(library, path);
  const database = library(path, false);
  database.exec(`PRAGMA busy_timeout = ${LOCK_WAIT}`);
  return database;
}

/** SQLite itself would open a read-only file, and fail only at the first write. */
export function checkWritable(path: string): void {
  if (existsSync(path)) accessSync(path, constants.W_OK);
}
