// An application's own code. It knows nothing of Callboard.

import Database from 'better-sqlite3';

/** The stock of a shop, in a SQLite file. Its methods are async, as they would be for a database server. */
export class Stock {
  readonly #db: Database.Database;

  constructor(path: string) {
    this.#db = new Database(path);
    this.#db.pragma('synchronous = OFF');
    this.#db.exec('CREATE TABLE IF NOT EXISTS stock (item TEXT PRIMARY KEY, count INTEGER NOT NULL)');
  }

  async fill(item: string, count: number): Promise<void> {
    this.#db.prepare('REPLACE INTO stock VALUES (?, ?)').run(item, count);
  }

  async count(item: string): Promise<number> {
    return this.#db.prepare('SELECT count FROM stock WHERE item = ?').pluck().get(item) as number;
  }

  async take(item: string): Promise<void> {
    this.#db.prepare('UPDATE stock SET count = count - 1 WHERE item = ?').run(item);
  }

  async takeIfAny(item: string): Promise<boolean> {
    return this.#db.prepare('UPDATE stock SET count = count - 1 WHERE item = ? AND count > 0').run(item).changes === 1;
  }

  async close(): Promise<void> {
    this.#db.close();
  }
}

/** Checks, and then acts. Another buyer can come in between. */
export async function buy(stock: Stock, item: string): Promise<boolean> {
  if ((await stock.count(item)) < 1) return false;
  await stock.take(item);
  return true;
}

/** The fix: one statement checks and acts. */
export function buyAtOnce(stock: Stock, item: string): Promise<boolean> {
  return stock.takeIfAny(item);
}
