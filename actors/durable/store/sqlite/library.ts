import { messageOf, requireFrom } from '../../../../core/index.js';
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
  iterate(...parameters: unknown[]): Iterable<unknown>;
}

export type Library = (path: string, isReadOnly: boolean) => Database;

/** The columns that hold users' text as it is. In a stored value, U+0000 is escaped. */
const RAW_TEXT =
  /(?<=^SELECT (?:\w+(?: AS \w+)?,\s+)*)(id|workflow|parent|name|type|key|value(?= FROM tags))(?=,| FROM)/g;

/** Some versions of node:sqlite cut the text that they read at its first U+0000. There it is read as bytes. */
function withWholeText(database: Database): Database {
  if (Object(database.prepare('SELECT char(0) AS text').get()).text === '\0') return database;
  const mend = (row: unknown): unknown => {
    for (const [key, value] of Object.entries(row ?? {}))
      if (value instanceof Uint8Array) Reflect.set(row as object, key, Buffer.from(value).toString());
    return row;
  };
  return {
    exec: (sql) => database.exec(sql),
    close: () => database.close(),
    prepare(sql) {
      const statement = database.prepare(sql.replace(RAW_TEXT, 'iif(instr($1, char(0)), CAST($1 AS BLOB), $1) AS $1'));
      return {
        run: (...parameters) => statement.run(...parameters),
        get: (...parameters) => mend(statement.get(...parameters)),
        all: (...parameters) => statement.all(...parameters).map(mend),
        *iterate(...parameters) {
          for (const row of statement.iterate(...parameters)) yield mend(row);
        },
      };
    },
  };
}

export function loadLibrary(): Library {
  const require = requireFrom(import.meta.url);
  try {
    const Native = require('better-sqlite3');
    // Its native part loads with the first database.
    new Native(':memory:').close();
    return (path, readonly) => new Native(path, { readonly });
  } catch (cause) {
    try {
      const { DatabaseSync } = require('node:sqlite');
      return (path, readOnly) => withWholeText(new DatabaseSync(path, { readOnly }));
    } catch {
      const fix = 'Run "npm install better-sqlite3@12", or use Node 22.13 or later.';
      throw new StoreError(`A file store needs SQLite, which did not load. ${fix} ${messageOf(cause).split('\n')[0]}`, {
        cause,
      });
    }
  }
}
