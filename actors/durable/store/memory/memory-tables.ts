import { NOWHERE, OrderedQueue, type QueueEntry } from '../../../../core/index.js';
import {
  type Entry,
  FORMAT,
  keyOf,
  type ListFilter,
  type Message,
  type Reply,
  type RunIdentity,
  type Tags,
} from '../store.js';
import {
  isDueBefore,
  type Payloads,
  Place,
  type Queue,
  type ReceiptRow,
  type RunRow,
  type Start,
  type Tables,
} from '../tables.js';
import { Line } from './line.js';
import { type ActorRow, MemoryActors } from './memory-actors.js';
import { MemoryGates } from './memory-gates.js';

/** A row's entry in its queue. */
interface Turn extends QueueEntry<Turn> {
  readonly row: Row;
}

interface Row extends ActorRow {
  readonly waiting: OrderedQueue<Turn>;
  turn?: Turn;
  history: Entry[];
  tags: Tags;
  readonly progress: { value: string }[];
}

type QueueName = Omit<Queue, 'actorVersion'>;

const nameOf = ({ workflow, version, isChild }: QueueName): string => `${isChild} ${keyOf(workflow, version)}`;

/** The line that a run is in, if any. */
function lineOf(row: RunRow): string | undefined {
  if (row.gate !== null) return `${row.gate} ${row.place}`;
  return row.place === Place.Ranked ? nameOf({ ...row, isChild: row.parent !== null }) : undefined;
}

const isNewer = (a: NonNullable<ListFilter['after']>, b: NonNullable<ListFilter['after']>): boolean =>
  a.createdAt === b.createdAt ? a.id > b.id : a.createdAt > b.createdAt;

/** The tables in memory. The rows that it gives are its own, so they are never stale. */
export class MemoryTables implements Tables {
  readonly gates = new MemoryGates();
  private readonly lines = new Map<string, Line<Row>>();
  private readonly rows = new Map<string, Row>();
  readonly actors = new MemoryActors(this.rows);
  private readonly queues = new Map<string, OrderedQueue<Turn>>();
  private readonly children = new Map<string, Set<Row>>();
  private readonly held = new Set<Row>();
  private readonly cursors = new Map<string, number>();
  private lastNumber = 0;

  insert({ id, workflow, version, input, seed, parent, trace }: RunIdentity, now: number, start: Start): Row {
    const row: Row = {
      ...{ id, workflow, version, seed, parent, trace },
      ...start,
      number: ++this.lastNumber,
      format: FORMAT,
      waiting: this.queueOf({ workflow, version, isChild: parent !== null }),
      state: start.actorVersion > 0 ? 'running' : 'pending',
      createdAt: now,
      startedAt: null,
      endedAt: null,
      owner: null,
      epoch: 0,
      serial: 0,
      takeovers: 0,
      mail: 0,
      problem: null,
      gate: null,
      deadline: null,
      build: null,
      isPassed: 0,
      tags: {},
      progress: [],
      payloads: { input, outcome: null, snapshot: null },
      history: [],
      inbox: [],
    };
    row.turn = { row, place: NOWHERE, ahead: undefined, behind: undefined };
    this.rows.set(row.id, row);
    if (row.availableAt !== null) row.waiting.add(row.turn);
    this.move(row, undefined);
    if (row.parent !== null) this.children.set(row.parent, (this.children.get(row.parent) ?? new Set()).add(row));
    return row;
  }

  update(row: Row, changes: Partial<RunRow>): void {
    const { owner, availableAt } = changes;
    if (availableAt !== undefined) row.waiting.remove(row.turn as Turn);
    const line = lineOf(row);
    Object.assign(row, changes);
    this.move(row, line);
    if (typeof availableAt === 'number') row.waiting.add(row.turn as Turn);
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

  atGate(gate: number, place: number, limit: number): Row[] {
    return this.lines.get(`${gate} ${place}`)?.first(limit) ?? [];
  }

  ranked(queue: Queue, limit: number): Row[] {
    return this.lines.get(nameOf(queue))?.first(limit) ?? [];
  }

  hasRanked(): boolean {
    return this.lines.size > 0;
  }

  withProblem(): Row[] {
    return [...this.rows.values()].filter(({ problem }) => problem !== null);
  }

  endedBy(time: number, limit: number): Row[] {
    return [...this.rows.values()].filter(({ endedAt }) => endedAt !== null && endedAt <= time).slice(0, limit);
  }

  list({ workflow, state, parent, tags = {}, after, limit }: ListFilter): Row[] {
    const matches = (row: Row): boolean =>
      row.actorVersion === 0 &&
      (workflow ?? row.workflow) === row.workflow &&
      (state ?? row.state) === row.state &&
      (parent ?? row.parent) === row.parent &&
      Object.entries(tags).every(([name, value]) => row.tags[name] === value) &&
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

  tags(row: Row): Tags {
    return row.tags;
  }

  addTags(row: Row, tags: Tags): void {
    row.tags = tags;
  }

  progress(row: Row, from: number): { value: string }[] {
    return row.progress.slice(from);
  }

  countProgress(row: Row): number {
    return row.progress.length;
  }

  addProgress(row: Row, value: string): void {
    row.progress.push({ value });
  }

  receipt(row: Row, key: string): ReceiptRow | undefined {
    return row.receipts?.get(key);
  }

  receipts(row: Row): ReceiptRow[] {
    return [...new Set(row.receipts?.values())];
  }

  addReceipt(row: Row, receipt: ReceiptRow): void {
    (row.receipts ??= new Map()).set(receipt.key, receipt).set(receipt.message ?? receipt.key, receipt);
    if (receipt.expiresAt !== null) this.actors.expiring.add(receipt.expiresAt, [row, receipt]);
  }

  answer(row: Row, { message, threw, value }: Reply, expiresAt: number | null): void {
    const receipt = row.receipts?.get(message);
    if (receipt?.value === null) this.addReceipt(row, { ...receipt, threw: Number(threw), value, expiresAt });
  }

  cursor(name: string): number | undefined {
    return this.cursors.get(name);
  }

  setCursor(name: string, last: number): void {
    this.cursors.set(name, last);
  }

  private move(row: Row, from: string | undefined): void {
    const { lines } = this;
    const to = lineOf(row);
    if (to === from) return;
    if (from) lines.get(from)?.remove(row);
    if (from && lines.get(from)?.size === 0) lines.delete(from);
    if (to) (lines.get(to) ?? lines.set(to, new Line()).get(to))?.add(row);
  }

  private queueOf(queue: QueueName): OrderedQueue<Turn> {
    const key = nameOf(queue);
    if (!this.queues.has(key)) this.queues.set(key, new OrderedQueue<Turn>((a, b) => isDueBefore(a.row, b.row)));
    return this.queues.get(key) as OrderedQueue<Turn>;
  }

  /** The first row, in the order of being due, that `isWanted`. */
  private findWaiting(queue: Queue, isWanted: (row: Row) => boolean): Row | undefined {
    const waiting = this.queueOf(queue);
    const passed: Turn[] = [];
    const isOurs = (row: Row): boolean => row.actorVersion <= queue.actorVersion && isWanted(row);
    while (waiting.size > 0 && !isOurs((waiting.peek() as Turn).row)) passed.push(waiting.shift() as Turn);
    const found = waiting.peek()?.row;
    for (const turn of passed) waiting.add(turn);
    return found;
  }
}
