import { NOWHERE, OrderedQueue, type QueueEntry } from '../../../../core/index.js';
import { type Entry, keyOf, type ListFilter, type Message, type NewRun } from '../store.js';
import type { DueFilter, Payloads, RunRow, Tables } from '../tables.js';

interface Row extends RunRow, QueueEntry<Row> {
  payloads: Payloads;
  history: Entry[];
  inbox: Message[];
}

const isDueBefore = (a: Row, b: Row): boolean =>
  a.availableAt === b.availableAt ? a.number < b.number : (a.availableAt as number) < (b.availableAt as number);
const isNewer = (a: NonNullable<ListFilter['after']>, b: NonNullable<ListFilter['after']>): boolean =>
  a.createdAt === b.createdAt ? a.id > b.id : a.createdAt > b.createdAt;

/** The tables in memory. The rows that it gives are its own, so they are never stale. */
export class MemoryTables implements Tables {
  private readonly rows = new Map<string, Row>();
  private readonly waiting = new OrderedQueue<Row>(isDueBefore);
  private readonly held = new Set<Row>();
  private readonly cursors = new Map<string, number>();
  private lastNumber = 0;

  insert({ input, ...run }: NewRun, now: number): void {
    const row: Row = {
      ...run,
      number: ++this.lastNumber,
      state: 'pending',
      createdAt: now,
      startedAt: null,
      endedAt: null,
      availableAt: now,
      owner: null,
      epoch: 0,
      serial: 0,
      takeovers: 0,
      mail: 0,
      problem: null,
      payloads: { input, outcome: null, snapshot: null },
      history: [],
      inbox: [],
      place: NOWHERE,
      ahead: undefined,
      behind: undefined,
    };
    this.rows.set(row.id, row);
    this.waiting.add(row);
  }

  update(row: Row, changes: Partial<RunRow>): void {
    const { owner, availableAt } = changes;
    if (availableAt !== undefined) this.waiting.remove(row);
    Object.assign(row, changes);
    if (typeof availableAt === 'number') this.waiting.add(row);
    if (owner) this.held.add(row);
    else if (owner === null) this.held.delete(row);
  }

  delete(row: Row): void {
    this.update(row, { owner: null, availableAt: null });
    this.rows.delete(row.id);
  }

  find(id: string): Row | undefined {
    return this.rows.get(id);
  }

  readonly findClaim = this.find;

  heldBy(owner: string): Row[] {
    return [...this.held].filter((row) => row.owner === owner);
  }

  due({ now, owner, workflows, children, limit }: DueFilter): Row[] {
    const found: Row[] = [];
    this.findWaiting((row) => {
      if ((row.availableAt as number) > now) return true;
      const key = keyOf(row.workflow, row.version);
      const isKnown = workflows.includes(key) || (row.parent !== null && children.includes(key));
      return isKnown && row.owner !== owner && found.push(row) === limit;
    });
    return found;
  }

  nextDue(now: number, owner: string): number | null {
    return this.findWaiting((row) => (row.availableAt as number) > now && row.owner !== owner)?.availableAt ?? null;
  }

  withProblem(): Row[] {
    return [...this.rows.values()].filter(({ problem }) => problem !== null);
  }

  endedBy(time: number, limit: number): Row[] {
    return [...this.rows.values()].filter(({ endedAt }) => endedAt !== null && endedAt <= time).slice(0, limit);
  }

  list({ workflow, state, parent, after, limit }: ListFilter): Row[] {
    const matches = (row: Row): boolean =>
      (workflow ?? row.workflow) === row.workflow &&
      (state ?? row.state) === row.state &&
      (parent ?? row.parent) === row.parent &&
      (!after || isNewer(after, row));
    const rows = [...this.rows.values()].filter(matches);
    return rows.sort((a, b) => (isNewer(a, b) ? -1 : 1)).slice(0, limit);
  }

  payloads(row: Row): Payloads {
    return row.payloads;
  }

  setPayload(row: Row, name: keyof Payloads, text: string | null): void {
    row.payloads = { ...row.payloads, [name]: text };
  }

  entries(row: Row): Entry[] {
    return [...row.history];
  }

  countEntries(row: Row): number {
    return row.history.length;
  }

  addEntry(row: Row, entry: Entry): void {
    row.history.push(entry);
  }

  clearEntries(row: Row): void {
    row.history = [];
  }

  messages(row: Row, after: number): Message[] {
    return row.inbox.slice(row.inbox.findLastIndex(({ number }) => number <= after) + 1);
  }

  addMessage({ inbox }: Row, message: Message): void {
    inbox.splice(inbox.findLastIndex(({ number }) => number < message.number) + 1, 0, message);
  }

  removeMessage({ inbox }: Row, number: number): void {
    const index = inbox.findIndex((message) => message.number === number);
    if (index >= 0) inbox.splice(index, 1);
  }

  cursor(name: string): number | undefined {
    return this.cursors.get(name);
  }

  setCursor(name: string, last: number): void {
    this.cursors.set(name, last);
  }

  /** The first row, in the order of being due, that `isWanted`. */
  private findWaiting(isWanted: (row: Row) => boolean): Row | undefined {
    const { waiting } = this;
    const passed: Row[] = [];
    while (waiting.size > 0 && !isWanted(waiting.peek() as Row)) passed.push(waiting.shift() as Row);
    const found = waiting.peek();
    for (const row of passed) waiting.add(row);
    return found;
  }
}
