import type { Entry, Message } from './store.js';

/** One run, whole. `run` has the columns of its rows, by their names. */
export interface RunDump {
  readonly run: { readonly id: string };
  readonly history: Entry[];
  readonly inbox: Message[];
}

export interface Cursor {
  readonly name: string;
  readonly last: number;
}

/** Some runs of a file. The last page has the schedules. */
export interface Dump {
  readonly runs: RunDump[];
  readonly cursors: Cursor[];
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
}
