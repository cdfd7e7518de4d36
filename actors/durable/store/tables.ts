import type { TaskState } from '../../../core/index.js';
import type { DeadLetterFilter, DeadLetterRow, DelayedPost } from './actor-store.js';
import type { Counts, Entry, Limit, ListFilter, Message, Reply, RunIdentity, Tags } from './store.js';

/** Where a run stands with its limit. */
export const Place = {
  None: 0,
  /** In the line of its gate. */
  Waiting: 1,
  Holding: 2,
  /** Has no gate, and waits for an engine by its priority. Its `availableAt` is null. */
  Ranked: 3,
  /** Has been retried, so it needs a place again if its workflow has a limit. */
  Retried: 4,
} as const;

/** The part of a run's row that says when it may start. */
export interface Start {
  readonly availableAt: number | null;
  /** When it began to wait, which is after its delay. It is null for a run of format 1. */
  readonly ripeAt: number | null;
  readonly priority: number;
  readonly place: number;
  readonly timeout: number | null;
  /** For an actor, the least version of code that may claim it. For a run, 0. */
  readonly actorVersion: number;
}

/** A run's row, as it was when it was read or last updated. */
export interface RunRow extends Omit<RunIdentity, 'input'>, Start {
  /** Rises in the order in which runs were made. */
  readonly number: number;
  readonly format: number;
  readonly state: TaskState;
  readonly createdAt: number;
  readonly startedAt: number | null;
  readonly endedAt: number | null;
  readonly owner: string | null;
  readonly epoch: number;
  readonly serial: number;
  readonly takeovers: number;
  readonly mail: number;
  readonly problem: string | null;
  /** The number of the gate at which it holds a place, or waits for one. */
  readonly gate: number | null;
  readonly deadline: number | null;
  /** The code of its last owner, and 1 if some code has run what follows its last entry and left no record of that. */
  readonly build: string | null;
  readonly isPassed: number;
}

/** The runs of one key of one workflow. */
export interface GateRow extends Counts {
  readonly number: number;
  readonly workflow: string;
  readonly key: string;
  /** How many have ever started here under a rate. */
  readonly started: number;
  /** If it has no runs: when its starts no longer count, and it can go. */
  readonly expiresAt: number | null;
}

/** Says that a post with this key has been stored, and what it was answered. */
export interface ReceiptRow {
  readonly key: string;
  readonly digest: string;
  readonly message: number | null;
  readonly threw: number;
  readonly value: string | null;
  readonly expiresAt: number | null;
}

export interface ActorTables {
  /** The ids in that range of the rows that have a snapshot or mail. */
  idsBetween(after: string, before: string, limit: number): string[];
  /** Whether it has no snapshot, no mail and no receipts. */
  isVacant(row: RowKey): boolean;
  firstMessage(row: RowKey): number | undefined;
  removeMessages(row: RowKey, through: number): void;
  /** Deletes receipts, and gives the ids of the rows that they were of. */
  expireReceipts(now: number, limit: number): string[];

  addDelayed(delayed: DelayedPost): void;
  /** Deletes those that are due, and gives them, the earliest first. */
  takeDelayed(now: number, limit: number): DelayedPost[];
  nextDelayed(): number | null;

  addDeadLetter(letter: Omit<DeadLetterRow, 'number'>): void;
  deadLetters(filter: DeadLetterFilter): Iterable<DeadLetterRow>;
  removeDeadLetter(number: number): void;
}

export interface GateTables {
  limitOf(workflow: string): Limit | undefined;
  setLimit(workflow: string, limit: Limit | null): void;
  limitedWorkflows(): string[];

  gate(number: number): GateRow;
  findGate(workflow: string, key: string): GateRow | undefined;
  insertGate(workflow: string, key: string): GateRow;
  /** Writes the changes, to `gate` too. */
  updateGate(gate: GateRow, changes: Partial<GateRow>): void;
  /** With its starts. */
  deleteGate(gate: GateRow): void;
  expiredGates(now: number, limit: number): GateRow[];
  /** Those that have runs: the most that wait first, and among equals by key. */
  busiestGates(workflow: string, limit: number): GateRow[];
  countsOf(workflow: string): Counts;

  /** The time of a gate's start with that number, counted from 1. */
  startOf(gate: GateRow, number: number): number | undefined;
  /** Adds its latest, and forgets all but the last `keep`. */
  addStart(gate: GateRow, at: number, keep: number): void;
}

/** A run's large values. They are kept apart from its row, which changes with every commit. */
export interface Payloads {
  readonly input: string;
  readonly outcome: string | null;
  readonly snapshot: string | null;
}

export type RowKey = Pick<RunRow, 'number'>;

// A column costs SQLite about as much as a look-up, so what is read most often has only the columns that it needs.
export type ClaimRow = Pick<RunRow, 'number' | 'epoch' | 'seed' | 'serial' | 'owner' | 'takeovers' | 'mail' | 'gate'>;
export type HeldRow = Pick<RunRow, 'number' | 'id' | 'epoch' | 'mail' | 'takeovers'>;

/** Runs wait in one queue for each of these, so that those which an engine cannot take cost it nothing. */
export interface Queue {
  readonly workflow: string;
  readonly version: number;
  readonly isChild: boolean;
  /** The highest `actorVersion` that may be taken from it. */
  readonly actorVersion: number;
}

export const isDueBefore = (a: RunRow, b: RunRow): boolean =>
  a.availableAt === b.availableAt ? a.number < b.number : (a.availableAt as number) < (b.availableAt as number);

/** Rows and the ways to find them, with no rule of its own. The caller supplies the transaction. */
export interface Tables {
  readonly gates: GateTables;
  readonly actors: ActorTables;

  /** Adds a pending run, or a running actor. */
  insert(run: RunIdentity, now: number, start: Start): RowKey;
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
  /** The runs with that place at a gate, and the ranked ones of a queue: the highest priority first, then the oldest. */
  atGate(gate: number, place: number, limit: number): RunRow[];
  ranked(queue: Queue, limit: number): RunRow[];
  /** False only if no queue has any. */
  hasRanked(): boolean;
  withProblem(): RunRow[];
  endedBy(time: number, limit: number): RunRow[];
  /** Runs alone: the newest first, and among equals the highest id. */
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

  tags(row: RowKey): Tags;
  addTags(row: RowKey, tags: Tags): void;

  progress(row: RowKey, from: number): Iterable<{ value: string }>;
  countProgress(row: RowKey): number;
  addProgress(row: RowKey, value: string): void;

  receipt(row: RowKey, key: string): ReceiptRow | undefined;
  receipts(row: RowKey): ReceiptRow[];
  /** In place of any with the same key. */
  addReceipt(row: RowKey, receipt: ReceiptRow): void;
  /** Unless that message has no receipt, or has its answer. */
  answer(row: RowKey, reply: Reply, expiresAt: number | null): void;

  cursor(name: string): number | undefined;
  setCursor(name: string, last: number): void;
}
