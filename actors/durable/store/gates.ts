// The rules of limits. Each key of a workflow has a *gate*, at which runs hold a place or wait in a line. Only the head of
// a line has an `availableAt`: the time at which the gate opens, or null while it is full. So a backlog costs the search
// for due runs nothing, and a run takes its place, and counts against the rate, in the very claim that starts it.
// `postgres/functions/gates.ts` has the same in SQL.

import { type Application, type Backlog, isActive, type Limit } from './store.js';
import { type GateRow, Place, type RowKey, type RunRow, type Tables } from './tables.js';

export const NO_LIMIT: Limit = { concurrency: null, count: null, per: null };
/** Each new gate takes this many expired ones away, so that keys which come and go leave nothing behind. */
const SWEEP = 2;
const ALL = Number.MAX_SAFE_INTEGER;

export class Gates {
  constructor(
    private readonly tables: Tables,
    private readonly now: () => number,
  ) {}

  declare(workflow: string, limit: Limit | null): void {
    const { gates } = this.tables;
    const known = gates.limitOf(workflow);
    if (known?.concurrency === limit?.concurrency && known?.count === limit?.count && known?.per === limit?.per) return;
    gates.setLimit(workflow, limit);
    for (const gate of gates.busiestGates(workflow, ALL)) this.advance(gate);
  }

  /** Puts a run that nobody holds in the line of its key. */
  enqueue(row: RowKey, workflow: string, application: Application): void {
    const gate = this.open(workflow, application);
    this.tables.update(row, { gate: gate.number, place: Place.Waiting, availableAt: null });
    this.tables.gates.updateGate(gate, { waiting: gate.waiting + 1, expiresAt: null });
    this.advance(gate);
  }

  /** Gives the head of a line its place. Returns the next head. */
  admit(row: RunRow, now: number): RunRow | undefined {
    const { gates } = this.tables;
    const gate = gates.gate(row.gate as number);
    const { count } = this.limitOf(gate);
    this.tables.update(row, { place: Place.Holding });
    gates.updateGate(gate, {
      waiting: gate.waiting - 1,
      running: gate.running + 1,
      started: gate.started + (count ? 1 : 0),
    });
    if (count) gates.addStart(gate, now, count);
    return this.advance(gate, now);
  }

  /** A run that held a place, or waited for one, has ended. */
  leave(row: RunRow): void {
    const { gates } = this.tables;
    const gate = gates.gate(row.gate as number);
    const [running, waiting] =
      row.place === Place.Holding ? [gate.running - 1, gate.waiting] : [gate.running, gate.waiting - 1];
    const { per } = this.limitOf(gate);
    const isEmpty = running + waiting === 0;
    this.tables.update(row, { gate: null, place: Place.None });
    if (isEmpty && per === null) gates.deleteGate(gate);
    else gates.updateGate(gate, { running, waiting, expiresAt: isEmpty ? this.now() + (per as number) : null });
    if (waiting > 0) this.advance(gate);
  }

  /** Whether every place of the key is held by an ancestor of this run, or of another that waits there. */
  wouldDeadlock(row: RunRow, { key }: Application): boolean {
    const { tables } = this;
    const gate = tables.gates.findGate(row.workflow, key);
    if (!gate || gate.running < (this.limitOf(gate).concurrency ?? Infinity)) return false;
    const ancestors = new Set<string>();
    for (let above = this.parentOf(row); above && !ancestors.has(above.id); above = this.parentOf(above))
      ancestors.add(above.id);
    const holders = tables.atGate(gate.number, Place.Holding, ALL);
    const others = holders.filter(({ id }) => !ancestors.has(id));
    return others.length < holders.length && others.every((holder) => this.waitsBelow(holder, gate));
  }

  backlogs(keys: number): Backlog[] {
    const { tables } = this;
    return tables.gates.limitedWorkflows().map((workflow) => ({
      workflow,
      ...(tables.gates.limitOf(workflow) as Limit),
      ...tables.gates.countsOf(workflow),
      keys: tables.gates.busiestGates(workflow, keys).map(({ number, key, running, waiting }) => {
        const [head] = tables.atGate(number, Place.Waiting, 1);
        return { key, running, waiting, since: head ? (head.ripeAt ?? head.createdAt) : null };
      }),
    }));
  }

  private open(workflow: string, { key, limit }: Application): GateRow {
    const { gates } = this.tables;
    if (!gates.limitOf(workflow)) this.declare(workflow, limit);
    const known = gates.findGate(workflow, key);
    if (known) return known;
    for (const expired of gates.expiredGates(this.now(), SWEEP)) gates.deleteGate(expired);
    return gates.insertGate(workflow, key);
  }

  /** Makes the head of the line due when the gate opens, and returns it. One that has been overtaken is second. */
  private advance(gate: GateRow, now = this.now()): RunRow | undefined {
    const { tables } = this;
    const [head, second] = tables.atGate(gate.number, Place.Waiting, 2);
    if (second && second.availableAt !== null) tables.update(second, { availableAt: null });
    if (!head) return undefined;
    const opensAt = this.opensAt(gate);
    const availableAt = opensAt === null || opensAt > now ? opensAt : Math.min(head.availableAt ?? now, now);
    if (availableAt !== head.availableAt) tables.update(head, { availableAt });
    return head;
  }

  private opensAt(gate: GateRow): number | null {
    const { concurrency, count, per } = this.limitOf(gate);
    if (concurrency !== null && gate.running >= concurrency) return null;
    const oldest = count === null ? undefined : this.tables.gates.startOf(gate, gate.started - count + 1);
    return oldest === undefined ? -Infinity : oldest + (per as number);
  }

  private limitOf({ workflow }: GateRow): Limit {
    return this.tables.gates.limitOf(workflow) ?? NO_LIMIT;
  }

  private parentOf({ parent }: RunRow): RunRow | undefined {
    return parent === null ? undefined : this.tables.find(parent);
  }

  private waitsBelow(holder: RunRow, gate: GateRow): boolean {
    const ids = new Set([holder.id]);
    for (const id of ids) {
      for (const child of this.tables.childrenOf(id)) {
        if (child.gate === gate.number && child.place === Place.Waiting) return true;
        if (isActive(child.state)) ids.add(child.id);
      }
    }
    return false;
  }
}
