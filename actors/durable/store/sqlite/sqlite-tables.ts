import type { Entry, ListFilter, Message, NewRun } from '../store.js';
import type { ClaimRow, DueFilter, HeldRow, Payloads, RowKey, RunRow, Tables } from '../tables.js';
import type { Database, Statement } from './library.js';

const RUNS = `SELECT number, id, workflow, version, parent, state, seed, created_at AS createdAt, started_at AS startedAt,
  ended_at AS endedAt, available_at AS availableAt, owner, epoch, serial, takeovers, mail, problem, trace FROM runs`;
const IS_AMONG = "version || ':' || workflow IN (SELECT value FROM json_each(?))";
/** node:sqlite binds every number as a float, which a limit must not be. */
const LIMIT = 'LIMIT CAST(? AS INTEGER)';

const FIND = `${RUNS} WHERE id = ?`;
const DUE = `${RUNS} INDEXED BY runs_due WHERE available_at <= ? AND owner IS NOT ?
  AND (${IS_AMONG} OR (parent IS NOT NULL AND ${IS_AMONG})) ORDER BY available_at ${LIMIT}`;

const columnOf = (field: string): string => field.replace(/[A-Z]/g, (capital) => `_${capital.toLowerCase()}`);

/** The tables in a SQLite database. */
export class SqliteTables implements Tables {
  private readonly statements = new Map<string, Statement>();
  /** The text of each update, by the fields that it sets. */
  private readonly updates = new Map<string, string>();

  constructor(private readonly database: Database) {}

  insert({ id, workflow, version, input, seed, parent, trace }: NewRun, now: number): void {
    this.write(
      'INSERT INTO runs (id, workflow, version, parent, seed, trace, created_at, available_at) VALUES (?, ?, ?, ?, ?, ?, ?, ?)',
      ...[id, workflow, version, parent, seed, trace, now, now],
    );
    this.write('INSERT INTO payloads (run, input) VALUES (last_insert_rowid(), ?)', input);
  }

  update(row: RowKey, changes: Partial<RunRow>): void {
    const fields = Object.keys(changes);
    const key = fields.join();
    if (!this.updates.has(key)) {
      const assignments = fields.map((field) => `${columnOf(field)} = ?`);
      this.updates.set(key, `UPDATE runs SET ${assignments} WHERE number = ?`);
    }
    this.write(this.updates.get(key) as string, ...Object.values(changes), row.number);
    Object.assign(row, changes);
  }

  delete({ number }: RowKey): void {
    for (const table of ['entries', 'messages', 'payloads']) this.write(`DELETE FROM ${table} WHERE run = ?`, number);
    this.write('DELETE FROM runs WHERE number = ?', number);
  }

  find(id: string): RunRow | undefined {
    return this.one(FIND, id);
  }

  findClaim(id: string): ClaimRow | undefined {
    return this.one('SELECT number, epoch, seed, serial, owner, takeovers, mail FROM runs WHERE id = ?', id);
  }

  heldBy(owner: string): HeldRow[] {
    return this.all('SELECT number, id, epoch, mail, takeovers FROM runs WHERE owner = ?', owner);
  }

  due({ now, owner, workflows, children, limit }: DueFilter): RunRow[] {
    return this.all(DUE, now, owner, JSON.stringify(workflows), JSON.stringify(children), limit);
  }

  nextDue(now: number, owner: string): number | null {
    const sql =
      'SELECT available_at AS at FROM runs INDEXED BY runs_due WHERE available_at > ? AND owner IS NOT ? ORDER BY available_at LIMIT 1';
    return this.one<{ at: number }>(sql, now, owner)?.at ?? null;
  }

  withProblem(): RunRow[] {
    return this.all(`${RUNS} INDEXED BY runs_blocked WHERE problem IS NOT NULL`);
  }

  endedBy(time: number, limit: number): RunRow[] {
    return this.all(`${RUNS} WHERE ended_at <= ? ${LIMIT}`, time, limit);
  }

  list({ workflow, state, parent, after, limit }: ListFilter): RunRow[] {
    const filters = Object.entries({ workflow, state, parent }).filter(([, value]) => value !== undefined);
    const conditions = [
      'true',
      ...filters.map(([column]) => `${column} = ?`),
      ...(after ? ['(created_at, id) < (?, ?)'] : []),
    ];
    return this.all(
      `${RUNS} WHERE ${conditions.join(' AND ')} ORDER BY created_at DESC, id DESC ${LIMIT}`,
      ...[...filters.map(([, value]) => value), ...(after ? [after.createdAt, after.id] : []), limit],
    );
  }

  payloads({ number }: RowKey): Payloads {
    return this.one('SELECT input, outcome, snapshot FROM payloads WHERE run = ?', number) as Payloads;
  }

  setPayload({ number }: RowKey, name: keyof Payloads, text: string | null): void {
    this.write(`UPDATE payloads SET ${name} = ? WHERE run = ?`, text, number);
  }

  entries({ number }: RowKey): Entry[] {
    const sql = 'SELECT seq, kind, key, name, state, value, detail, since, at FROM entries WHERE run = ? ORDER BY seq';
    return this.all(sql, number);
  }

  countEntries({ number }: RowKey): number {
    const sql = 'SELECT ifnull(max(seq) + 1, 0) AS count FROM entries WHERE run = ?';
    return (this.one(sql, number) as { count: number }).count;
  }

  addEntry({ number }: RowKey, { seq, kind, key, name, state, detail, since, at, value }: Entry): void {
    this.write(
      'INSERT INTO entries VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)',
      ...[number, seq, kind, key, name, state, detail, since, at, value],
    );
  }

  clearEntries({ number }: RowKey): void {
    this.write('DELETE FROM entries WHERE run = ?', number);
  }

  messages({ number }: RowKey, after: number): Message[] {
    const sql = 'SELECT number, at, kind, type, payload FROM messages WHERE run = ? AND number > ? ORDER BY number';
    return this.all(sql, number, after);
  }

  addMessage(row: RowKey, { number, at, kind, type, payload }: Message): void {
    this.write('INSERT INTO messages VALUES (?, ?, ?, ?, ?, ?)', row.number, number, at, kind, type, payload);
  }

  removeMessage(row: RowKey, number: number): void {
    this.write('DELETE FROM messages WHERE run = ? AND number = ?', row.number, number);
  }

  cursor(name: string): number | undefined {
    return this.one<{ last: number }>('SELECT last FROM schedules WHERE name = ?', name)?.last;
  }

  setCursor(name: string, last: number): void {
    this.write('INSERT OR REPLACE INTO schedules VALUES (?, ?)', name, last);
  }

  private statement(sql: string): Statement {
    if (!this.statements.has(sql)) this.statements.set(sql, this.database.prepare(sql));
    return this.statements.get(sql) as Statement;
  }

  private write(sql: string, ...parameters: unknown[]): void {
    this.statement(sql).run(...parameters);
  }

  private one<Row>(sql: string, ...parameters: unknown[]): Row | undefined {
    return this.statement(sql).get(...parameters) as Row | undefined;
  }

  private all<Row>(sql: string, ...parameters: unknown[]): Row[] {
    return this.statement(sql).all(...parameters) as Row[];
  }
}
