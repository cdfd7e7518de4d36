import { type Entry, FORMAT, type ListFilter, type Message, type NewRun } from '../store.js';
import type { ClaimRow, HeldRow, Payloads, Queue, RowKey, RunRow, Tables } from '../tables.js';
import type { Database, Statement } from './library.js';

const RUNS = `SELECT number, id, workflow, version, parent, format, state, seed, created_at AS createdAt,
  started_at AS startedAt, ended_at AS endedAt, available_at AS availableAt, owner, epoch, commits AS serial, takeovers,
  mail, problem, trace FROM runs`;
/** node:sqlite binds every number as a float, which a limit must not be. */
const LIMIT = 'LIMIT CAST(? AS INTEGER)';
const IN_QUEUE =
  'INDEXED BY runs_due WHERE workflow = ? AND version = ? AND (parent IS NOT NULL) = ? AND owner IS NOT ?';

const FIND = `${RUNS} WHERE id = ?`;
const DUE = `${RUNS} ${IN_QUEUE} AND available_at <= ? ORDER BY available_at ${LIMIT}`;
const NEXT_DUE = `SELECT available_at AS at FROM runs ${IN_QUEUE} AND available_at > ? ORDER BY available_at LIMIT 1`;

const columnOf = (field: string): string =>
  field === 'serial' ? 'commits' : field.replace(/[A-Z]/g, (capital) => `_${capital.toLowerCase()}`);

/** The tables in a SQLite database. */
export class SqliteTables implements Tables {
  private readonly statements = new Map<string, Statement>();
  /** The text of each update, by the fields that it sets. */
  private readonly updates = new Map<string, string>();

  constructor(private readonly database: Database) {}

  insert({ id, workflow, version, input, seed, parent, trace }: NewRun, now: number): void {
    this.write(
      'INSERT INTO runs (id, workflow, version, parent, seed, trace, format, created_at, available_at) VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)',
      ...[id, workflow, version, parent, seed, trace, FORMAT, now, now],
    );
    this.write('INSERT INTO run_payloads (run, input) VALUES (last_insert_rowid(), ?)', input);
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
    for (const table of ['run_entries', 'messages', 'run_payloads'])
      this.write(`DELETE FROM ${table} WHERE run = ?`, number);
    this.write('DELETE FROM runs WHERE number = ?', number);
  }

  find(id: string): RunRow | undefined {
    return this.one(FIND, id);
  }

  findClaim(id: string): ClaimRow | undefined {
    return this.one('SELECT number, epoch, seed, commits AS serial, owner, takeovers, mail FROM runs WHERE id = ?', id);
  }

  heldBy(owner: string): HeldRow[] {
    return this.all('SELECT number, id, epoch, mail, takeovers FROM runs WHERE owner = ?', owner);
  }

  childrenOf(id: string): RunRow[] {
    return this.all(`${RUNS} WHERE parent = ?`, id);
  }

  due({ workflow, version, isChild }: Queue, owner: string, now: number, limit: number): RunRow[] {
    return this.all(DUE, workflow, version, Number(isChild), owner, now, limit);
  }

  nextDue({ workflow, version, isChild }: Queue, owner: string, now: number): number | null {
    return this.one<{ at: number }>(NEXT_DUE, workflow, version, Number(isChild), owner, now)?.at ?? null;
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
    // A bare "id" would be the one that is selected, which `library.ts` may have turned into bytes.
    return this.all(
      `${RUNS} WHERE ${conditions.join(' AND ')} ORDER BY created_at DESC, runs.id DESC ${LIMIT}`,
      ...[...filters.map(([, value]) => value), ...(after ? [after.createdAt, after.id] : []), limit],
    );
  }

  payloads({ number }: RowKey): Payloads {
    return this.one('SELECT input, outcome, snapshot FROM run_payloads WHERE run = ?', number) as Payloads;
  }

  setPayload({ number }: RowKey, name: keyof Payloads, text: string | null): void {
    this.write(`UPDATE run_payloads SET ${name} = ? WHERE run = ?`, text, number);
  }

  entries({ number }: RowKey, from: number): Iterable<Entry> {
    const columns = 'seq, kind, key, name, state, value, detail, fingerprint, since, at';
    return this.each(`SELECT ${columns} FROM run_entries WHERE run = ? AND seq >= ? ORDER BY seq`, number, from);
  }

  countEntries({ number }: RowKey): number {
    const sql = 'SELECT ifnull(max(seq) + 1, 0) AS count FROM run_entries WHERE run = ?';
    return (this.one(sql, number) as { count: number }).count;
  }

  addEntry({ number }: RowKey, { seq, kind, key, name, state, detail, since, at, value, fingerprint }: Entry): void {
    this.write(
      'INSERT INTO run_entries VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)',
      ...[number, seq, kind, key, name, state, detail, since, at, value, fingerprint],
    );
  }

  clearEntries({ number }: RowKey): void {
    this.write('DELETE FROM run_entries WHERE run = ?', number);
  }

  messages({ number }: RowKey, after: number): Iterable<Message> {
    const sql = 'SELECT number, at, kind, type, payload FROM messages WHERE run = ? AND number > ? ORDER BY number';
    return this.each(sql, number, after);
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

  private each<Row>(sql: string, ...parameters: unknown[]): Iterable<Row> {
    return this.statement(sql).iterate(...parameters) as Iterable<Row>;
  }

  private all<Row>(sql: string, ...parameters: unknown[]): Row[] {
    return this.statement(sql).all(...parameters) as Row[];
  }
}
