import { NOWHERE, OrderedQueue, type QueueEntry } from '../../../../core/index.js';
import type { DeadLetterFilter, DeadLetterRow, DelayedPost } from '../actor-store.js';
import type { Message } from '../store.js';
import type { ActorTables, Payloads, ReceiptRow, RunRow } from '../tables.js';
import { compareText } from './memory-gates.js';

/** As much of a row as these tables use. */
export interface ActorRow extends RunRow {
  payloads: Payloads;
  inbox: Message[];
  /** By key, and by the number of their message. */
  receipts?: Map<string | number | null, ReceiptRow>;
}

/** Items by their time, and among equals in order. */
class Timeline<T> {
  private readonly queue = new OrderedQueue<Due<T>>((a, b) => a.at < b.at || (a.at === b.at && a.order < b.order));
  private count = 0;

  get next(): number | null {
    return this.queue.peek()?.at ?? null;
  }

  add(at: number, item: T): void {
    this.queue.add({ at, item, order: this.count++, place: NOWHERE, ahead: undefined, behind: undefined });
  }

  take(now: number, limit: number): T[] {
    const items: T[] = [];
    while (items.length < limit && (this.next ?? Infinity) <= now) items.push((this.queue.shift() as Due<T>).item);
    return items;
  }
}

interface Due<T> extends QueueEntry<Due<T>> {
  readonly at: number;
  readonly order: number;
  readonly item: T;
}

/** The tables of durable actors, in memory. */
export class MemoryActors implements ActorTables {
  readonly expiring = new Timeline<[ActorRow, ReceiptRow]>();
  private readonly delayed = new Timeline<DelayedPost>();
  private readonly letters = new Map<number, DeadLetterRow>();
  private lastLetter = 0;

  constructor(private readonly rows: ReadonlyMap<string, ActorRow>) {}

  idsBetween(after: string, before: string, limit: number): string[] {
    const isListed = ({ id, payloads, inbox }: ActorRow): boolean =>
      (payloads.snapshot !== null || inbox.length > 0) && compareText(id, after) > 0 && compareText(id, before) < 0;
    return [...this.rows.values()]
      .filter(isListed)
      .map(({ id }) => id)
      .sort(compareText)
      .slice(0, limit);
  }

  isVacant({ payloads, inbox, receipts }: ActorRow): boolean {
    return payloads.snapshot === null && inbox.length === 0 && !receipts?.size;
  }

  firstMessage({ inbox }: ActorRow): number | undefined {
    return inbox[0]?.number;
  }

  removeMessages(row: ActorRow, through: number): void {
    const end = row.inbox.findIndex(({ number }) => number > through);
    row.inbox = end < 0 ? [] : row.inbox.slice(end);
  }

  expireReceipts(now: number, limit: number): string[] {
    return this.expiring.take(now, limit).map(([{ id, receipts }, receipt]) => {
      const keys = [receipt.key, receipt.message].filter((key) => receipts?.get(key) === receipt);
      for (const key of keys) receipts?.delete(key);
      return id;
    });
  }

  addDelayed(delayed: DelayedPost): void {
    this.delayed.add(delayed.at, delayed);
  }

  takeDelayed(now: number, limit: number): DelayedPost[] {
    return this.delayed.take(now, limit);
  }

  nextDelayed(): number | null {
    return this.delayed.next;
  }

  addDeadLetter(letter: Omit<DeadLetterRow, 'number'>): void {
    this.letters.set(++this.lastLetter, { ...letter, number: this.lastLetter });
  }

  deadLetters({ workflow, to, after, limit }: DeadLetterFilter): DeadLetterRow[] {
    const matches = (letter: DeadLetterRow): boolean =>
      letter.number > after && (workflow ?? letter.workflow) === letter.workflow && (to ?? letter.to) === letter.to;
    return [...this.letters.values()].filter(matches).slice(0, limit);
  }

  removeDeadLetter(number: number): void {
    this.letters.delete(number);
  }
}
