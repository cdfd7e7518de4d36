// What the engine asks of a store. A store knows nothing of workflows: values are text to it, and all
// times are its own clock's, in milliseconds since 1970.
//
// One column, `availableAt`, says when a run may next be claimed. For a new run or one with mail that
// is now, for a sleeping one its deadline, and for a claimed one the end of its lease. It is null if
// only mail can wake the run, if it waits in a line (see `gates.ts`), or if it has ended.

import type { FinalState, TaskState } from '../../../core/index.js';
import type { ActorChanges, ActorOperations, ActorPost, DeadLetterRow, DelayedPost } from './actor-store.js';

/** How many runs of one key may be under way, and how many may start in any span of `per`. */
export interface Limit {
  readonly concurrency: number | null;
  readonly count: number | null;
  readonly per: number | null;
}

/** Asks for a place under a key. `limit` counts only if the store has none for the workflow. */
export interface Application {
  readonly key: string;
  readonly limit: Limit;
}

export type Tags = Readonly<Record<string, string>>;

/** What a run may be started with, and most are not. */
export interface StartTerms {
  readonly delay?: number | undefined;
  readonly priority?: number | undefined;
  readonly timeout?: number | undefined;
  readonly tags?: Tags | undefined;
  /** Not with `delay`. Without it, the engine that first claims the run applies for it. */
  readonly application?: Application | undefined;
}

export interface RunIdentity {
  readonly id: string;
  readonly workflow: string;
  readonly version: number;
  readonly input: string;
  /** Random text, from which the run derives its randomness and its keys. */
  readonly seed: string;
  readonly parent: string | null;
  /** The trace context that its steps' spans descend from. */
  readonly trace: string | null;
}

export interface NewRun extends RunIdentity, StartTerms {}

export interface RunSummary {
  readonly id: string;
  readonly workflow: string;
  readonly version: number;
  readonly state: TaskState;
  readonly parent: string | null;
  readonly createdAt: number;
  readonly endedAt: number | null;
  /** When a run that nobody holds is due. */
  readonly wakeAt: number | null;
}

export interface RunRecord extends RunSummary {
  readonly input: string;
  readonly outcome: string | null;
  /** Why it cannot go on with the code that last tried. */
  readonly problem: string | null;
  readonly snapshot: string | null;
}

/** The entries that only a replay reads. */
export const NOTE_KINDS = ['fault', 'calls', 'patch', 'output'] as const;
export type NoteKind = (typeof NOTE_KINDS)[number];

/** One thing that happened in a run. */
export interface Entry {
  /** From 0, with no gaps. */
  readonly seq: number;
  readonly kind: 'step' | 'undo' | 'sleep' | 'receive' | 'child' | 'cancel' | 'retry' | 'takeover' | NoteKind;
  /** Which call: counted among those of its kind and name, or in a run of format 1 among all; else -1. */
  readonly key: number;
  readonly name: string;
  readonly state: FinalState | 'started' | 'retrying';
  readonly value: string | null;
  /** The number of a message, the time of the next attempt, or what its kind says. */
  readonly detail: number | null;
  /** A digest of the call's input, if it has one. */
  readonly fingerprint: string | null;
  /** When the operation, or this attempt of it, began. */
  readonly since: number;
  readonly at: number;
}

/** Whatever reaches a run from outside. The kinds from `completed` on tell of the child whose id is `type`. */
export interface Post {
  readonly to: string;
  readonly kind: 'message' | 'ask' | 'cancel' | 'retry' | FinalState | 'conflict';
  readonly type: string;
  readonly payload: string | null;
}

export interface Message extends Omit<Post, 'to'> {
  /** From 1, rising in the order in which they were sent to this run. */
  readonly number: number;
  readonly at: number;
}

/** A post that is stored once for its key, however often it is sent. `digest` tells a repeat from another post. */
export interface Delivery extends Post {
  readonly key: string;
  readonly digest: string;
}

export interface Delivered {
  readonly status: 'stored' | 'repeated' | 'mismatch' | 'refused';
  /** The run's state, or null if there is no such run. */
  readonly state: TaskState | null;
  /** The number of the message, unless it was refused. */
  readonly message: number | null;
}

/** The answer to the ask that is that message. Only the first is kept. */
export interface Reply {
  readonly message: number;
  readonly threw: boolean;
  readonly value: string;
  /** For how long. Default: as long as the run. */
  readonly keep?: number | undefined;
}

/** Names an ask. */
export interface Question {
  readonly id: string;
  readonly key: string;
}

/** What came of an ask. It has no `value` if its run has ended without a reply, or its receipt is gone. */
export interface Answer extends Question {
  readonly threw: boolean;
  readonly value: string | null;
}

/** Its history and its mail have no bound, so they are read apart, in pages. */
export interface ClaimedRun extends RunIdentity {
  /** The format in which this generation of the run began. It says how the run's calls are numbered. */
  readonly format: number;
  /** Rises with each claim. */
  readonly epoch: number;
  /** When this generation of the run was first claimed. */
  readonly startedAt: number;
  /** How many leases in a row have lapsed with no progress. */
  readonly takeovers: number;
  readonly snapshot: string | null;
  /** How many entries it has, and how many messages it has ever been sent. */
  readonly length: number;
  readonly mail: number;
  /** When its `timeout` passes. */
  readonly deadline: number | null;
  /** Whether it has not started, and was claimed only so that its engine can apply for its place. */
  readonly needsPlace: boolean;
  /** Whether what follows its last entry has not been run yet, or only by this same build and up to a crash. */
  readonly isFresh: boolean;
  /** How long it waited to start, if this claim starts it. */
  readonly waited: number | null;
}

/** What a replay needs of an unfinished run, besides its record and its history. */
export interface Origin extends Pick<ClaimedRun, 'seed' | 'format'> {
  readonly startedAt: number | null;
  /** The build whose claim would be fresh, once the run has started. */
  readonly freshFor: string | null;
}

/** How an owner lets go of a run. */
export type Release =
  /** Due at `until`, or now if there is mail beyond number `seen`. */
  | { readonly kind: 'park'; readonly until: number | null; readonly seen: number; readonly problem: string | null }
  | { readonly kind: 'finish'; readonly state: FinalState; readonly outcome: string }
  /**
   * Waits for a place, or is cancelled if a cancel has come after message `seen`. It faults with `refusal` if it could never get one,
   * since all who hold them wait for it or for its like.
   */
  | (Application & { readonly kind: 'queue'; readonly seen: number; readonly refusal: string | null })
  /** Begins again, due now, with no history and its inbox kept. */
  | { readonly kind: 'renew'; readonly input: string; readonly seed: string };

/** All or nothing. */
export interface Commit extends ActorChanges {
  readonly id: string;
  readonly epoch: number;
  /** The claim's. It tells the run from a later one with the same id, whose epochs begin again. */
  readonly seed?: string;
  /**
   * From 1 within an epoch, each sent only when the one before has succeeded. The same commit again changes nothing and
   * succeeds, since its answer may have been lost. An earlier one again changes nothing, and nobody waits for its answer.
   */
  readonly serial: number;
  readonly entries: readonly Entry[];
  /** Whether it resets `takeovers`. */
  readonly isProgress: boolean;
  /** Messages that leave the inbox, and that return to it. */
  readonly consumed?: readonly number[];
  readonly restored?: readonly Message[];
  readonly snapshot?: string | null | undefined;
  /** For a child whose id is taken, or another run whose id is another workflow's, this is sent a `conflict` instead. */
  readonly creates?: readonly NewRun[];
  /** As by `send`. For a message that no run takes, this is sent a `faulted` with that run's id. */
  readonly sends?: readonly Post[];
  readonly posts?: readonly ActorPost[];
  readonly replies?: readonly Reply[];
  readonly progress?: readonly string[];
  readonly release?: Release | undefined;
}

export interface Block {
  readonly id: string;
  readonly epoch: number;
  readonly problem: string;
  readonly until: number;
}

export interface Lease {
  readonly owner: string;
  readonly lease: number;
}

export interface SyncRequest extends Lease {
  /** The workflows to claim, as by `keyOf`; and those to claim only as somebody's child. */
  readonly workflows: readonly string[];
  readonly children: readonly string[];
  /** Those of both that have a limit. */
  readonly limited?: readonly string[];
  /** For each actor among the workflows, the version of the owner's code. */
  readonly actors?: Readonly<Record<string, number>> | undefined;
  /** A digest of the owner's code. */
  readonly build?: string;
  readonly limit: number;
}

export interface SyncResult {
  readonly now: number;
  /** By priority and then the longest overdue first, but none that the owner already holds. A claim makes a run `running`, and clears its problem. */
  readonly claims: ClaimedRun[];
  /** What the owner held before these claims. One that asks for no workflow holds nothing. */
  readonly held: [id: string, epoch: number, mail: number][];
  /**
   * The earliest `availableAt` after `now` of a run that the owner could claim; or `now`, if the store has cut the
   * claims short; or null, if they have reached the limit. For an owner with actors, no later than the next delayed post.
   */
  readonly next: number | null;
}

export interface ListFilter {
  readonly workflow?: string | undefined;
  readonly state?: TaskState | undefined;
  readonly parent?: string | undefined;
  /** It must have them all. */
  readonly tags?: Tags | undefined;
  /** The last run of the page before. */
  readonly after?: { readonly id: string; readonly createdAt: number } | undefined;
  readonly limit: number;
}

export interface Counts {
  readonly running: number;
  readonly waiting: number;
}

/** The runs under one workflow's limit. */
export interface Backlog extends Limit, Counts {
  readonly workflow: string;
  /** The keys with the most that wait. `since` is when the next in line began to. */
  readonly keys: (Counts & { readonly key: string; readonly since: number | null })[];
}

/** Each operation is atomic, and durable once it has answered. */
export interface Operations extends ActorOperations {
  /** Gives null, or the workflow of the run that already has this id. */
  create(run: NewRun): string | null;
  /** Gives the run's state before, or null. Only a faulted run takes a `retry`, and only an unfinished one the rest. */
  send(post: Post): TaskState | null;
  deliver(delivery: Delivery): Delivered;
  /** A page of those of the asks that have come to something. */
  answers(questions: readonly Question[]): Answer[];
  /** A page of what the run has reported, from that value on. */
  progress(request: { readonly id: string; readonly from: number }): {
    state: TaskState | null;
    values: { value: string }[];
  };
  /** Its tags, and its latest progress. */
  details(id: string): { tags: Tags; progress: string | null };
  /** Sets or removes the limits of these workflows, for the runs that wait too. */
  declare(limits: readonly { readonly workflow: string; readonly limit: Limit | null }[]): null;
  /** By workflow, each with at most that many keys. */
  backlogs(keys: number): Backlog[];
  /** Cancels an unfinished run and its unfinished descendants, whoever holds them. Gives its state before, or null. */
  kill(request: { readonly id: string; readonly outcome: string }): TaskState | null;
  /** Sets a run aside until then, if it has been parked under that epoch and not claimed since. */
  block(request: Block): null;
  /** Gives false, with nothing written, unless the run is still held under that epoch. */
  commit(commit: Commit): boolean;
  sync(request: SyncRequest): SyncResult;
  /** Extends every lease of the owner. */
  renew(lease: Lease): null;
  /** A page of the messages with a higher number. */
  mail(request: { readonly id: string; readonly after: number }): Message[];
  get(ids: readonly string[]): RunRecord[];
  /** Null unless the run is unfinished. */
  origin(id: string): Origin | null;
  /** Those of the ids whose runs have ended, have a problem, or do not exist. */
  settled(ids: readonly string[]): string[];
  /** The newest first, and among equals the highest id. */
  list(filter: ListFilter): RunSummary[];
  /** A page of the entries from that one on. */
  history(request: { readonly id: string; readonly from: number }): Entry[];
  /** Deletes up to `limit` runs that ended at least `age` ago, and gives how many. */
  prune(request: { readonly age: number; readonly limit: number }): number;
  /** Makes the runs of these workflows that have a problem due, and clears it. */
  unblock(workflows: readonly string[]): null;
  /** The last tick of a schedule, which for a new one is now. */
  cursor(name: string): number;
  /** Moves a schedule's last tick forward to `at` and creates the run, unless it is there already. */
  tick(request: { readonly name: string; readonly at: number; readonly run: NewRun }): boolean;
}

/** One run, whole. `run` has the fields of its row and of its payloads. */
export interface RunDump {
  readonly run: { readonly id: string };
  readonly history: Entry[];
  readonly inbox: Message[];
  readonly tags: Tags;
  readonly progress: string[];
  readonly receipts: object[];
  /** The place that it holds or waits for. */
  readonly application: Application | undefined;
}

export interface Cursor {
  readonly name: string;
  readonly last: number;
}

/** Some runs of a file. The last page has the schedules. */
export interface Dump {
  readonly runs: RunDump[];
  readonly cursors: Cursor[];
  /** What was not in an actor's row. The last page has those too. */
  readonly delayed: DelayedPost[];
  readonly deadLetters: DeadLetterRow[];
  /** What to ask for next, if there is more. */
  readonly next: number | null;
  /** Whether any run has a live lease. */
  readonly isInUse: boolean;
}

/** The operations that move a store: a file has the first, and PostgreSQL the others. */
export interface Transfer {
  dump(after: number): Dump;
  load(run: RunDump): 'copied' | 'present' | 'conflict';
  loadCursor(cursor: Cursor): null;
  /** These two leave out what has been loaded before. */
  loadDelayed(delayed: DelayedPost): null;
  loadDeadLetter(letter: DeadLetterRow): null;
}

export type Calls = Operations & Transfer;
export type Name = keyof Calls;
export type Call = { [N in Name]: [name: N, argument: Parameters<Calls[N]>[0]] }[Name];

/** The engine's end of a store. Calls take effect, and answer, in order. */
export interface Store {
  call<N extends Name>(name: N, argument: Parameters<Calls[N]>[0]): Promise<ReturnType<Calls[N]>>;
  /** Says that it will soon be closed, so a server that does not answer is not worth a long wait. */
  hurry?(): void;
  /** Waits for the calls that have been made. */
  close(): Promise<void>;
}

/** A database, on the store's own thread. */
export interface Backend {
  /** Whether other nodes can go on using it while this one cannot. */
  readonly isRemote?: boolean;
  /**
   * Makes the calls in one transaction, but no more of them once it has read `LARGEST_ANSWER`. Throws one of the
   * `refusals` if it was rolled back for what they hold.
   */
  apply(calls: readonly Call[]): unknown[] | Promise<unknown[]>;
  close(): unknown;
}

/** The format of a store, and of a run that begins now. */
export const FORMAT = 2;

/** What an upgraded store tells a process of format 1. */
export const OUTDATED =
  'A newer Callboard has upgraded this store to format 2. Upgrade Callboard in this process. No run is lost';

/** Errors for which some call of a batch is to blame, and not the database. */
export const refusals = new WeakSet<Error>();

const READS = new Set<Name>([
  'mail',
  'get',
  'origin',
  'settled',
  'list',
  'history',
  'answers',
  'progress',
  'details',
  'backlogs',
  'actors',
  'waiting',
  'deadLetters',
  'dump',
]);

/** Whether a call changes nothing, so that it can be made on an older format, or on a backup. */
export const isRead = ([name, argument]: Call): boolean =>
  READS.has(name) || (name === 'sync' && argument.workflows.length + argument.children.length === 0);

/** The calls, besides a commit, after which other engines may have something to do. */
export const NEWS = new Set<Name>([
  'create',
  'send',
  'deliver',
  'post',
  'settleLetter',
  'declare',
  'kill',
  'block',
  'tick',
  'unblock',
  'load',
  'loadDelayed',
]);

/** Whether the store itself may end runs, also some that the commit does not name. */
export const mayEndOthers = ({ release, sends }: Commit): boolean =>
  release?.kind === 'queue' || !!sends?.some(({ kind }) => kind === 'cancel');

/** Whether the run will answer no more: it has ended, or has been set aside with a problem. */
export const hasStopped = (release: Release | undefined): boolean =>
  release?.kind === 'finish' || (release?.kind === 'park' && release.problem !== null);

export const keyOf = (workflow: string, version: number): string => `${version}:${workflow}`;
export const isActive = (state: TaskState): boolean => state === 'pending' || state === 'running';

/** A sync claims no more once it has this many characters, since its answer must fit in one string. */
export const LARGEST_SYNC = 16 * 2 ** 20;

/** Each page has a bound, but a thousand runs may ask for one at once. */
export const LARGEST_ANSWER = 16 * 2 ** 20;

/** Makes a call on a store whose operations are synchronous. */
export function perform(operations: Operations, [name, argument]: Call): unknown {
  return operations[name as keyof Operations](argument as never);
}
