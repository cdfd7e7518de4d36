import type { DeadLetterFilter, DeadLetterRow, DelayedPost } from '../actor-store.js';
import type { ActorTables, RowKey } from '../tables.js';
import { LIMIT, Statements } from './statements.js';

const HAS_CONTENT = `(EXISTS (SELECT 1 FROM run_payloads WHERE run = runs.number AND snapshot IS NOT NULL)
  OR EXISTS (SELECT 1 FROM messages WHERE run = runs.number))`;

/** The tables of durable actors, in a SQLite database. */
export class SqliteActors extends Statements implements ActorTables {
  idsBetween(after: string, before: string, limit: number): string[] {
    const sql = `SELECT id FROM runs WHERE runs.id > ? AND runs.id < ? AND ${HAS_CONTENT} ORDER BY runs.id ${LIMIT}`;
    return this.all<{ id: string }>(sql, after, before, limit).map(({ id }) => id);
  }

  isVacant({ number }: RowKey): boolean {
    const sql = `SELECT 1 FROM runs WHERE number = ? AND NOT ${HAS_CONTENT} AND NOT EXISTS (SELECT 1 FROM receipts WHERE run = runs.number)`;
    return !!this.one(sql, number);
  }

  firstMessage(row: RowKey): number | undefined {
    return this.one<RowKey>('SELECT number FROM messages WHERE run = ? ORDER BY number LIMIT 1', row.number)?.number;
  }

  removeMessages({ number }: RowKey, through: number): void {
    this.write('DELETE FROM messages WHERE run = ? AND number <= ?', number, through);
  }

  expireReceipts(now: number, limit: number): string[] {
    const sql = `SELECT id, receipts.rowid AS receipt FROM receipts JOIN runs ON number = run WHERE expires_at <= ? ORDER BY expires_at ${LIMIT}`;
    const expired = this.all<{ id: string; receipt: number }>(sql, now, limit);
    for (const { receipt } of expired) this.write('DELETE FROM receipts WHERE rowid = ?', receipt);
    return expired.map(({ id }) => id);
  }

  addDelayed({ at, post }: DelayedPost): void {
    this.write('INSERT INTO delayed (at, post) VALUES (?, ?)', at, JSON.stringify(post));
  }

  /** Those that are due by then, the earliest first. */
  delayed(time: number, limit: number): (DelayedPost & RowKey)[] {
    const sql = `SELECT number, at, post FROM delayed WHERE at <= ? ORDER BY at, number ${LIMIT}`;
    return this.all<RowKey & { at: number; post: string }>(sql, time, limit).map((row) => ({
      ...row,
      post: JSON.parse(row.post),
    }));
  }

  takeDelayed(now: number, limit: number): DelayedPost[] {
    const due = this.delayed(now, limit);
    for (const { number } of due) this.write('DELETE FROM delayed WHERE number = ?', number);
    return due;
  }

  nextDelayed(): number | null {
    return this.one<{ at: number | null }>('SELECT min(at) AS at FROM delayed')?.at ?? null;
  }

  addDeadLetter({ to, workflow, at, type, payload, error }: Omit<DeadLetterRow, 'number'>): void {
    const sql = 'INSERT INTO dead_letters (id, workflow, at, type, payload, error) VALUES (?, ?, ?, ?, ?, ?)';
    this.write(sql, to, workflow, at, type, payload, error);
  }

  *deadLetters({ workflow, to: id, after, limit }: DeadLetterFilter): Iterable<DeadLetterRow> {
    const filters = Object.entries({ workflow, id }).filter(([, value]) => value !== undefined);
    const conditions = filters.map(([column]) => `AND dead_letters.${column} = ?`).join(' ');
    const sql = `SELECT number, id, workflow, at, type, payload, error FROM dead_letters WHERE number > ? ${conditions} ORDER BY number ${LIMIT}`;
    const rows = this.each<Omit<DeadLetterRow, 'to'> & { id: string }>(
      sql,
      after,
      ...filters.map(([, value]) => value),
      limit,
    );
    for (const { id: to, ...letter } of rows) yield { ...letter, to };
  }

  removeDeadLetter(number: number): void {
    this.write('DELETE FROM dead_letters WHERE number = ?', number);
  }
}
