import { NOWHERE, OrderedQueue, type QueueEntry } from '../../../../core/index.js';
import { type Entry, FORMAT, keyOf, type ListFilter, type Message, type NewRun } from '../store.js';
import { isDueBefore, type Payloads, type Queue, type RunRow, type Tables } from '../tables.js';

interface Row extends RunRow, QueueEntry<Row> {
  readonly waiting: OrderedQueue<Row>;
  payloads: Payloads;
  history: Entry[];
  inbox: Message[];
}

const isNewer = (a: NonNullable<ListFilter['after']>, b: NonNullable<ListFilter['after']>): boolean =>
  a.createdAt === b.createdAt ? a.id > b.id : a.createdAt > b.createdAt;

/** The tables in memory. The rows that it gives are its own, so they are never stale. */
export class MemoryTables implements Tables {
  private readonly rows = new Map<string, Row>();
  private readonly queues = new Map<string, OrderedQueue<Row>>();
  private readonly children = new Map<string, Set<Row>>();
  private readonly held = new Set<Row>();
  private readonly cursors = new Map<string, number>();
  private lastNumber = 0;

  insert({ input, ...run }: NewRun, now: number): void {
    const row: Row = {
      ...run,
      number: ++this.lastNumber,
      format: FORMAT,
      waiting: this.queueOf({ ...run, isChild: run.parent !== null }),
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
    row.waiting.add(row);
    if (row.parent !== null) this.children.set(row.parent, (this.children.get(row.parent) ?? new Set()).add(row));
  }

  update(row: Row, changes: Partial<RunRow>): void {
    const { owner, availableAt } = changes;
    if (availableAt !== undefined) row.waiting.remove(row);
    Object.assign(row, changes);
    if (typeof availableAt === 'number') row.waiting.add(row);
    if (owner) this.held.add(row);
    else if (owner === null) this.held.delete(row);
  }

  delete(row: Row): void {
    this.update(row, { owner: null, availableAt: null });
    this.rows.delete(row.id);
    const siblings = this.children.get(row.parent as string);
    if (siblings?.delete(row) && siblings.size === 0) this.children.delete(row.parent as string);
  }

  find(id: string): Row | undefined {
    return this.rows.get(id);
  }

  readonly findClaim = this.find;

  heldBy(owner: string): Row[] {
    return [...this.held].filter((row) => row.owner === owner);
  }

  childrenOf(id: string): Row[] {
    return [...(this.children.get(id) ?? [])];
  }

  due(queue: Queue, owner: string, now: number, limit: number): Row[] {
    const found: Row[] = [];
    this.findWaiting(
      queue,
      (row) => (row.availableAt as number) > now || (row.owner !== owner && found.push(row) === limit),
    );
    return found;
  }

  nextDue(queue: Queue, owner: string, now: number): number | null {
    return (
      this.findWaiting(queue, (row) => (row.availableAt as number) > now && row.owner !== owner)?.availableAt ?? null
    );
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

  entries(row: Row, from: number): Entry[] {
    return row.history.slice(from);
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

  private queueOf({ workflow, version, isChild }: Queue): OrderedQueue<Row> {
    const key = `${isChild} ${keyOf(workflow, version)}`;
    if (!this.queues.has(key)) this.queues.set(key, new OrderedQueue<Row>(isDueBefore));
    return this.queues.get(key) as OrderedQueue<Row>;
  }

  /** The first row, in the order of being due, that `isWanted`. */
  private findWaiting(queue: Queue, isWanted: (row: Row) => boolean): Row | undefined {
    const waiting = this.queueOf(queue);
    const passed: Row[] = [];
    while (waiting.size > 0 && !isWanted(waiting.peek() as Row)) passed.push(waiting.shift() as Row);
    const found = waiting.peek();
    for (const row of passed) waiting.add(row);
    return found;
  }
}
