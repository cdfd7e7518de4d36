import type { Counts, Limit } from '../store.js';
import type { GateRow, GateTables } from '../tables.js';
import { LIMIT, Statements } from './statements.js';

const GATES = 'SELECT number, workflow, key, running, waiting, started, expires_at AS expiresAt FROM gates';

/** The tables of limits, in a SQLite database. */
export class SqliteGates extends Statements implements GateTables {
  limitOf(workflow: string): Limit | undefined {
    return this.one('SELECT concurrency, count, per FROM limits WHERE workflow = ?', workflow);
  }

  setLimit(workflow: string, limit: Limit | null): void {
    if (limit)
      this.write('REPLACE INTO limits VALUES (?, ?, ?, ?)', workflow, limit.concurrency, limit.count, limit.per);
    else this.write('DELETE FROM limits WHERE workflow = ?', workflow);
  }

  limitedWorkflows(): string[] {
    return this.all<GateRow>('SELECT workflow FROM limits ORDER BY limits.workflow').map(({ workflow }) => workflow);
  }

  gate(number: number): GateRow {
    return this.one(`${GATES} WHERE number = ?`, number) as GateRow;
  }

  findGate(workflow: string, key: string): GateRow | undefined {
    return this.one(`${GATES} WHERE workflow = ? AND key = ?`, workflow, key);
  }

  insertGate(workflow: string, key: string): GateRow {
    const number = this.add('INSERT INTO gates (workflow, key) VALUES (?, ?)', workflow, key);
    return { number, workflow, key, running: 0, waiting: 0, started: 0, expiresAt: null };
  }

  updateGate(gate: GateRow, changes: Partial<GateRow>): void {
    this.change('gates', gate, changes);
  }

  deleteGate({ number, started }: GateRow): void {
    if (started > 0) this.write('DELETE FROM gate_starts WHERE gate = ?', number);
    this.write('DELETE FROM gates WHERE number = ?', number);
  }

  expiredGates(now: number, limit: number): GateRow[] {
    return this.all(`${GATES} WHERE expires_at <= ? ORDER BY expires_at ${LIMIT}`, now, limit);
  }

  busiestGates(workflow: string, limit: number): GateRow[] {
    return this.all(
      `${GATES} WHERE workflow = ? AND expires_at IS NULL ORDER BY waiting DESC, gates.key ${LIMIT}`,
      workflow,
      limit,
    );
  }

  countsOf(workflow: string): Counts {
    return this.one(
      'SELECT total(running) AS running, total(waiting) AS waiting FROM gates WHERE workflow = ?',
      workflow,
    ) as Counts;
  }

  startOf(gate: GateRow, number: number): number | undefined {
    return this.one<{ at: number }>('SELECT at FROM gate_starts WHERE gate = ? AND number = ?', gate.number, number)
      ?.at;
  }

  addStart({ number, started }: GateRow, at: number, keep: number): void {
    this.write('INSERT INTO gate_starts VALUES (?, ?, ?)', number, started, at);
    this.write('DELETE FROM gate_starts WHERE gate = ? AND number <= ?', number, started - keep);
  }
}
