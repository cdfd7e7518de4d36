import type { Counts, Limit } from '../store.js';
import type { GateRow, GateTables } from '../tables.js';

interface Gate extends GateRow {
  readonly starts: Map<number, number>;
}

const nameOf = (workflow: string, key: string): string => JSON.stringify([workflow, key]);
/** By code points, as the databases do. */
export const compareText = (a: string, b: string): number => Buffer.compare(Buffer.from(a), Buffer.from(b));

/** The tables of limits, in memory. */
export class MemoryGates implements GateTables {
  private readonly limits = new Map<string, Limit>();
  private readonly byNumber = new Map<number, Gate>();
  private readonly byName = new Map<string, Gate>();
  /** About in the order in which they expire. */
  private readonly empty = new Set<GateRow>();
  private lastNumber = 0;

  limitOf(workflow: string): Limit | undefined {
    return this.limits.get(workflow);
  }

  setLimit(workflow: string, limit: Limit | null): void {
    if (limit) this.limits.set(workflow, limit);
    else this.limits.delete(workflow);
  }

  limitedWorkflows(): string[] {
    return [...this.limits.keys()].sort(compareText);
  }

  gate(number: number): Gate {
    return this.byNumber.get(number) as Gate;
  }

  findGate(workflow: string, key: string): Gate | undefined {
    return this.byName.get(nameOf(workflow, key));
  }

  insertGate(workflow: string, key: string): Gate {
    const number = ++this.lastNumber;
    const gate = { number, workflow, key, running: 0, waiting: 0, started: 0, expiresAt: null, starts: new Map() };
    this.byNumber.set(number, gate);
    this.byName.set(nameOf(workflow, key), gate);
    return gate;
  }

  updateGate(gate: Gate, changes: Partial<GateRow>): void {
    Object.assign(gate, changes);
    if (gate.expiresAt === null) this.empty.delete(gate);
    else this.empty.add(gate);
  }

  deleteGate(gate: Gate): void {
    this.byNumber.delete(gate.number);
    this.byName.delete(nameOf(gate.workflow, gate.key));
    this.empty.delete(gate);
  }

  expiredGates(now: number, limit: number): GateRow[] {
    const expired: GateRow[] = [];
    for (const gate of this.empty) if ((gate.expiresAt as number) > now || expired.push(gate) === limit) break;
    return expired;
  }

  busiestGates(workflow: string, limit: number): Gate[] {
    const gates = [...this.byNumber.values()].filter((gate) => gate.workflow === workflow && gate.expiresAt === null);
    return gates.sort((a, b) => b.waiting - a.waiting || compareText(a.key, b.key)).slice(0, limit);
  }

  countsOf(workflow: string): Counts {
    const gates = this.busiestGates(workflow, Infinity);
    const sum = (field: keyof Counts): number => gates.reduce((total, gate) => total + gate[field], 0);
    return { running: sum('running'), waiting: sum('waiting') };
  }

  startOf({ starts }: Gate, number: number): number | undefined {
    return starts.get(number);
  }

  addStart({ starts, started }: Gate, at: number, keep: number): void {
    starts.set(started, at);
    for (let number = started - keep; starts.delete(number); number--);
  }
}
