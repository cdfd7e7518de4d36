import {
  type Entry,
  FORMAT,
  type ListFilter,
  type Message,
  type Reply,
  type RunIdentity,
  type Tags,
} from '../store.js';
import {
  type ClaimRow,
  type HeldRow,
  type Payloads,
  Place,
  type Queue,
  type ReceiptRow,
  type RowKey,
  type RunRow,
  type Start,
  type Tables,
} from '../tables.js';
import type { Database } from './library.js';
import { SqliteActors } from './sqlite-actors.js';
import { SqliteGates } from './sqlite-gates.js';
import { LIMIT, Statements } from './statements.js';

const RUNS = `SELECT number, id, workflow, version, parent, format, state, seed, created_at AS createdAt,
  started_at AS startedAt, ended_at AS endedAt, available_at AS availableAt, owner, epoch, commits AS serial, takeovers,
  mail, problem, trace, ripe_at AS ripeAt, priority, place, gate, timeout, deadline, build, is_passed AS isPassed,
  actor_version AS actorVersion FROM runs`;
const IN_QUEUE =
  'INDEXED BY runs_due WHERE workflow = ? AND version = ? AND (parent IS NOT NULL) = ? AND actor_version <= ? AND owner IS NOT ?';

const FIND = `${RUNS} WHERE id = ?`;
const DUE = `${RUNS} ${IN_QUEUE} AND available_at <= ? ORDER BY available_at ${LIMIT}`;
const NEXT_DUE = `SELECT available_at AS at FROM runs ${IN_QUEUE} AND available_at > ? ORDER BY available_at LIMIT 1`;
const IN_TURN = `ORDER BY priority DESC, number ${LIMIT}`;
const RANKED = `${RUNS} INDEXED BY runs_ranked
  WHERE place = ${Place.Ranked} AND workflow = ? AND version = ? AND (parent IS NOT NULL) = ? ${IN_TURN}`;
const RECEIPTS = 'SELECT key, digest, message, threw, value, expires_at AS expiresAt FROM receipts WHERE run = ?';

/** The tables in a SQLite database. */
export class SqliteTables extends Statements implements Tables {
  readonly gates: SqliteGates;
  readonly actors: SqliteActors;

  constructor(database: Database) {
    super(database);
    this.gates = new SqliteGates(database);
    this.actors = new SqliteActors(database);
  }

  insert({ id, workflow, version, input, seed, parent, trace }: RunIdentity, now: number, start: Start): RowKey {
    const { availableAt, ripeAt, priority, place, timeout, actorVersion } = start;
    const number = this.add(
      `INSERT INTO runs (id, workflow, version, parent, seed, trace, format, created_at, available_at, ripe_at, priority,
        place, timeout, actor_version, state) VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)`,
      ...[id, workflow, version, parent, seed, trace, FORMAT, now, availableAt, ripeAt, priority, place, timeout],
      ...[actorVersion, actorVersion > 0 ? 'running' : 'pending'],
    );
    this.write('INSERT INTO run_payloads (run, input) VALUES (?, ?)', number, input);
    return { number };
  }

  update(row: RowKey, changes: Partial<RunRow>): void {
    this.change('runs', row, changes);
  }

  delete({ number }: RowKey): void {
    for (const table of ['run_entries', 'messages', 'run_payloads', 'tags', 'progress', 'receipts'])
      this.write(`DELETE FROM ${table} WHERE run = ?`, number);
    this.write('DELETE FROM runs WHERE number = ?', number);
  }

  find(id: string): RunRow | undefined {
    return this.one(FIND, id);
  }

  findClaim(id: string): ClaimRow | undefined {
    return this.one(
      'SELECT number, epoch, seed, commits AS serial, owner, takeovers, mail, gate FROM runs WHERE id = ?',
      id,
    );
  }

  heldBy(owner: string): HeldRow[] {
    return this.all('SELECT number, id, epoch, mail, takeovers FROM runs WHERE owner = ?', owner);
  }

  childrenOf(id: string): RunRow[] {
    return this.all(`${RUNS} WHERE parent = ?`, id);
  }

  due({ workflow, version, isChild, actorVersion }: Queue, owner: string, now: number, limit: number): RunRow[] {
    return this.all(DUE, workflow, version, Number(isChild), actorVersion, owner, now, limit);
  }

  nextDue({ workflow, version, isChild, actorVersion }: Queue, owner: string, now: number): number | null {
    return this.one<{ at: number }>(NEXT_DUE, workflow, version, Number(isChild), actorVersion, owner, now)?.at ?? null;
  }

  atGate(gate: number, place: number, limit: number): RunRow[] {
    return this.all(`${RUNS} WHERE gate = ? AND place = ? ${IN_TURN}`, gate, place, limit);
  }

  ranked({ workflow, version, isChild }: Queue, limit: number): RunRow[] {
    return this.all(RANKED, workflow, version, Number(isChild), limit);
  }

  hasRanked(): boolean {
    return !!this.one(`SELECT 1 FROM runs INDEXED BY runs_ranked WHERE place = ${Place.Ranked} LIMIT 1`);
  }

  withProblem(): RunRow[] {
    return this.all(`${RUNS} INDEXED BY runs_blocked WHERE problem IS NOT NULL`);
  }

  endedBy(time: number, limit: number): RunRow[] {
    return this.all(`${RUNS} WHERE ended_at <= ? ${LIMIT}`, time, limit);
  }

  list({ workflow, state, parent, tags = {}, after, limit }: ListFilter): RunRow[] {
    const pairs = Object.entries(tags);
    const filters = Object.entries({ workflow, state, parent }).filter(([, value]) => value !== undefined);
    const conditions = [
      'actor_version = 0',
      ...filters.map(([column]) => `${column} = ?`),
      ...pairs.map(() => 'number IN (SELECT run FROM tags WHERE name = ? AND value = ?)'),
      ...(after ? ['(created_at, id) < (?, ?)'] : []),
    ];
    // A bare "id" would be the one that is selected, which `library.ts` may have turned into bytes.
    return this.all(
      `${RUNS} WHERE ${conditions.join(' AND ')} ORDER BY created_at DESC, runs.id DESC ${LIMIT}`,
      ...[...filters.map(([, value]) => value), ...pairs.flat(), ...(after ? [after.createdAt, after.id] : []), limit],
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

  tags({ number }: RowKey): Tags {
    const rows = this.all<{ name: string; value: string }>('SELECT name, value FROM tags WHERE run = ?', number);
    return Object.fromEntries(rows.map(({ name, value }) => [name, value]));
  }

  addTags({ number }: RowKey, tags: Tags): void {
    for (const pair of Object.entries(tags)) this.write('INSERT INTO tags VALUES (?, ?, ?)', number, ...pair);
  }

  progress({ number }: RowKey, from: number): Iterable<{ value: string }> {
    return this.each('SELECT value FROM progress WHERE run = ? AND number >= ? ORDER BY number', number, from);
  }

  countProgress({ number }: RowKey): number {
    const sql = 'SELECT ifnull(max(number) + 1, 0) AS count FROM progress WHERE run = ?';
    return (this.one(sql, number) as { count: number }).count;
  }

  addProgress(row: RowKey, value: string): void {
    this.write('INSERT INTO progress VALUES (?, ?, ?)', row.number, this.countProgress(row), value);
  }

  receipt({ number }: RowKey, key: string): ReceiptRow | undefined {
    return this.one(`${RECEIPTS} AND key = ?`, number, key);
  }

  receipts({ number }: RowKey): ReceiptRow[] {
    return this.all(RECEIPTS, number);
  }

  addReceipt({ number }: RowKey, { key, digest, message, threw, value, expiresAt }: ReceiptRow): void {
    this.write(
      'REPLACE INTO receipts VALUES (?, ?, ?, ?, ?, ?, ?)',
      number,
      key,
      digest,
      message,
      threw,
      value,
      expiresAt,
    );
  }

  answer({ number }: RowKey, { message, threw, value }: Reply, expiresAt: number | null): void {
    const sql =
      'UPDATE receipts SET threw = ?, value = ?, expires_at = ? WHERE run = ? AND message = ? AND value IS NULL';
    this.write(sql, Number(threw), value, expiresAt, number, message);
  }

  cursor(name: string): number | undefined {
    return this.one<{ last: number }>('SELECT last FROM schedules WHERE name = ?', name)?.last;
  }

  setCursor(name: string, last: number): void {
    this.write('INSERT OR REPLACE INTO schedules VALUES (?, ?)', name, last);
  }
}
