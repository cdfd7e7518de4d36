// What the server tells the page. It imports nothing, since the page is compiled for a browser.
// Times are milliseconds since 1970, and every value of the user's is text by now.

export type State = 'pending' | 'running' | 'completed' | 'faulted' | 'cancelled';

export type Isolation = 'thread' | 'process';

export interface Overview {
  readonly pid: number;
  readonly hasEngine: boolean;
  /** Whether the dispatcher has work of its own, beside the engine and the inspector. */
  readonly hasTasks: boolean;
  readonly stats: Readonly<Record<State | 'threads' | 'busyThreads' | 'stuckThreads' | 'queued', number>>;
}

export interface TaskRow {
  readonly id: number;
  readonly name: string;
  readonly kind: 'supervisor' | 'actor' | 'job' | 'task';
  readonly state: State;
  /** Why it is not plainly in that state. */
  readonly phase: 'cancelling' | 'stopping' | 'starting' | 'restarting' | undefined;
  readonly restarts: number | undefined;
  readonly mailbox: number | undefined;
  readonly children: number;
}

/** One line of the tree: a task, or the pager that ends the children of `parent`. The dispatcher's id is 0. */
export type TreeLine = { readonly depth: number } & (
  | { readonly task: TaskRow; readonly isOpen: boolean }
  | ({ readonly parent: number } & Slice)
);

/** Which part of a list is shown: up to `size` items from `offset`. */
export interface Slice {
  readonly offset: number;
  readonly size: number;
  readonly total: number;
}

export interface TaskDetail extends TaskRow {
  /** The names of its closest owners, the outermost first. */
  readonly owners: readonly string[];
  readonly thread: number | undefined;
  readonly isolation: Isolation | undefined;
  readonly attempt: number | undefined;
  readonly outcome: string | undefined;
}

export interface Found {
  readonly ids: readonly number[];
  readonly total: number;
}

export interface Incident {
  readonly number: number;
  readonly at: number;
  readonly kind: 'fault' | 'restart' | 'retry' | 'abandoned' | 'dead letter' | 'crash' | 'stuck';
  readonly name: string;
  readonly error: string;
}

export type Timed = 'jobs' | 'asks' | 'tasks';

export interface Sample {
  readonly at: number;
  readonly queued: number;
  /** For each second. */
  readonly completed: number;
  readonly faulted: number;
  /** The median and the 95th percentile, of those kinds that had any end. */
  readonly latency: Partial<Record<Timed, readonly [number, number]>>;
  /** The resident bytes of the child processes, if there were any and a page was open. */
  memory?: { readonly total: number; readonly largest: number };
}

/** A job on a thread, or `count` brief ones in a row. */
export interface Span {
  name: string;
  state: State | 'stuck';
  from: number;
  to: number;
  count: number;
  /** How much of the time from `from` to `to` the thread worked. */
  busy: number;
}

/** A thread, with those that it has replaced by recycling. */
export interface Track {
  /** Stays the same when its thread is recycled. */
  readonly key: number;
  readonly thread: number;
  readonly isolation: Isolation;
  readonly role: 'pool' | 'dedicated' | 'ending' | 'stuck' | 'exited' | 'crashed';
  /** The resident bytes of a live process. */
  readonly memory: number | undefined;
  readonly spans: readonly Span[];
  readonly recycledAt: readonly number[];
}

export interface Activity {
  readonly now: number;
  /** How far back the samples and the tracks reach. */
  readonly window: number;
  readonly samples: readonly Sample[];
  readonly tracks: readonly Track[];
  /** How many threads have been recycled so far. */
  readonly recycled: number;
  readonly incidents: readonly Incident[];
}

export interface RunRow {
  readonly id: string;
  readonly workflow: string;
  readonly version: number;
  readonly state: State;
  readonly parent: string | undefined;
  readonly createdAt: number;
  readonly endedAt: number | undefined;
  readonly wakeAt: number | undefined;
}

/** A filter has a field for each tag, named with this and the tag's name. So no name can clash with another field. */
export const TAG_PREFIX = 'tag.';

export interface RunPage {
  readonly now: number;
  readonly runs: readonly RunRow[];
  readonly hasMore: boolean;
}

export interface Step {
  readonly kind: string;
  readonly name: string;
  readonly state: State | 'started' | 'retrying';
  readonly value: string | undefined;
  readonly startedAt: number;
  readonly endedAt: number;
}

export interface RunDetail extends RunRow {
  readonly now: number;
  readonly tags: readonly (readonly [name: string, value: string])[];
  readonly progress: string | undefined;
  readonly input: string | undefined;
  readonly result: string | undefined;
  readonly error: string | undefined;
  /** A statechart's active states, as dotted paths. */
  readonly chart: { readonly states: readonly string[]; readonly context: string } | undefined;
  readonly steps: readonly Step[];
  readonly slice: Slice;
}

export interface Backlog {
  readonly workflow: string;
  readonly concurrency: number | undefined;
  readonly rate: { readonly count: number; readonly per: number } | undefined;
  readonly running: number;
  readonly waiting: number;
  readonly keys: readonly {
    readonly key: string;
    readonly running: number;
    readonly waiting: number;
    readonly since: number | undefined;
  }[];
}

export interface Backlogs {
  readonly now: number;
  readonly backlogs: readonly Backlog[];
}
