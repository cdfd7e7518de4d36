import type { TaskState } from '../../../core/index.js';
import type { Entry, ListFilter, Message, NewRun } from './store.js';

/** A run's row, as it was when it was read or last updated. */
export interface RunRow extends Omit<NewRun, 'input'> {
  /** Rises in the order in which runs were made. */
  readonly number: number;
  readonly format: number;
  readonly state: TaskState;
  readonly createdAt: number;
  readonly startedAt: number | null;
  readonly endedAt: number | null;
  readonly availableAt: number | null;
  readonly owner: string | null;
  readonly epoch: number;
  readonly serial: number;
  readonly takeovers: number;
  readonly mail: number;
  readonly problem: string | null;
}

/** A run's large values. They are kept apart from its row, which changes with every commit. */
export interface Payloads {
  readonly input: string;
  readonly outcome: string | null;
  readonly snapshot: string | null;
}

export type RowKey = Pick<RunRow, 'number'>;

// A column costs SQLite about as much as a look-up, so what is read most often has only the columns that it needs.
export type ClaimRow = Pick<RunRow, 'number' | 'epoch' | 'seed' | 'serial' | 'owner' | 'takeovers' | 'mail'>;
export type HeldRow = Pick<RunRow, 'number' | 'id' | 'epoch' | 'mail' | 'takeovers'>;

/** Runs wait in one queue for each of these, so that those which an engine cannot take cost it nothing. */
export interface Queue {
  readonly workflow: string;
  readonly version: number;
  readonly isChild: boolean;
}

export const isDueBefore = (a: RunRow, b: RunRow): boolean =>
  a.availableAt === b.availableAt ? a.number < b.number : (a.availableAt as number) < (b.availableAt as number);

/** Rows and the ways to find them, with no rule of its own. The caller supplies the transaction. */
export interface Tables {
  /** Adds a pending run that is due at `now`. */
  insert(run: NewRun, now: number): void;
  /** Writes the changes, to `row` too. */
  update(row: RowKey, changes: Partial<RunRow>): void;
  /** With all that belongs to it. */
  delete(row: RowKey): void;

  find(id: string): RunRow | undefined;
  findClaim(id: string): ClaimRow | undefined;
  heldBy(owner: string): HeldRow[];
  childrenOf(id: string): RunRow[];
  /** The longest overdue first, and among equals the oldest; but none that the owner holds. */
  due(queue: Queue, owner: string, now: number, limit: number): RunRow[];
  /** The earliest `availableAt` after `now`, of a run that the owner does not hold. */
  nextDue(queue: Queue, owner: string, now: number): number | null;
  withProblem(): RunRow[];
  endedBy(time: number, limit: number): RunRow[];
  /** The newest first, and among equals the highest id. */
  list(filter: ListFilter): RunRow[];

  payloads(row: RowKey): Payloads;
  setPayload(row: RowKey, name: keyof Payloads, text: string | null): void;

  entries(row: RowKey, from: number): Iterable<Entry>;
  countEntries(row: RowKey): number;
  addEntry(row: RowKey, entry: Entry): void;
  clearEntries(row: RowKey): void;

  /** Those with a number above `after`, in order. */
  messages(row: RowKey, after: number): Iterable<Message>;
  addMessage(row: RowKey, message: Message): void;
  removeMessage(row: RowKey, number: number): void;

  cursor(name: string): number | undefined;
  setCursor(name: string, last: number): void;
}
