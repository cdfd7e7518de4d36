import { createRequire } from 'node:module';
import { messageOf } from '../../../../core/index.js';
import { StoreError } from '../../../encoding/errors.js';

/** What better-sqlite3 and node:sqlite have in common. */
export interface Database {
  exec(sql: string): unknown;
  prepare(sql: string): Statement;
  close(): unknown;
}

export interface Statement {
  run(...parameters: unknown[]): { changes: number | bigint };
  get(...parameters: unknown[]): unknown;
  all(...parameters: unknown[]): unknown[];
}

export type Library = (path: string, isReadOnly: boolean) => Database;

export function loadLibrary(): Library {
  const require = createRequire(import.meta.url);
  try {
    const Native = require('better-sqlite3');
    // Its native part loads with the first database.
    new Native(':memory:').close();
    return (path, readonly) => new Native(path, { readonly });
  } catch (cause) {
    try {
      const { DatabaseSync } = require('node:sqlite');
      return (path, readOnly) => new DatabaseSync(path, { readOnly });
    } catch {
      const fix = 'Run "npm install better-sqlite3@12", or use Node 22.13 or later.';
      throw new StoreError(`A file store needs SQLite, which did not load. ${fix} ${messageOf(cause).split('\n')[0]}`, {
        cause,
      });
    }
  }
}
