import type { Database, Statement } from './library.js';

/** node:sqlite binds every number as a float, which a limit must not be. */
export const LIMIT = 'LIMIT CAST(? AS INTEGER)';

const columnOf = (field: string): string =>
  field === 'serial' ? 'commits' : field.replace(/[A-Z]/g, (capital) => `_${capital.toLowerCase()}`);

/** Runs SQL on a database, and prepares each text once. */
export abstract class Statements {
  private readonly statements = new Map<string, Statement>();
  /** The text of each update, by the fields that it sets. */
  private readonly updates = new Map<string, string>();

  constructor(private readonly database: Database) {}

  /** Changes a row of the one table that the subclass updates, and `row` too. */
  protected change(table: string, row: { readonly number: number }, changes: object): void {
    const fields = Object.keys(changes);
    const key = fields.join();
    if (!this.updates.has(key)) {
      const assignments = fields.map((field) => `${columnOf(field)} = ?`);
      this.updates.set(key, `UPDATE ${table} SET ${assignments} WHERE number = ?`);
    }
    this.write(this.updates.get(key) as string, ...Object.values(changes), row.number);
    Object.assign(row, changes);
  }

  protected write(sql: string, ...parameters: unknown[]): unknown {
    return this.statement(sql).run(...parameters);
  }

  /** Gives the number of the new row. */
  protected add(sql: string, ...parameters: unknown[]): number {
    return Number(Object(this.write(sql, ...parameters)).lastInsertRowid);
  }

  protected one<Row>(sql: string, ...parameters: unknown[]): Row | undefined {
    return this.statement(sql).get(...parameters) as Row | undefined;
  }

  protected each<Row>(sql: string, ...parameters: unknown[]): Iterable<Row> {
    return this.statement(sql).iterate(...parameters) as Iterable<Row>;
  }

  protected all<Row>(sql: string, ...parameters: unknown[]): Row[] {
    return this.statement(sql).all(...parameters) as Row[];
  }

  private statement(sql: string): Statement {
    if (!this.statements.has(sql)) this.statements.set(sql, this.database.prepare(sql));
    return this.statements.get(sql) as Statement;
  }
}
