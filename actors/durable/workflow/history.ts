// A history only grows. When a run faults, it notes how a retry would rewind it, and a `retry` entry
// then makes that so. What is left is what the body replays.

import type { ClaimedRun, Entry, Message } from '../store/store.js';
import type { Position } from './series.js';

/**
 * A step's `idempotencyKey` and a child's seed come from its name, its key and an *era*, which a retry may raise. A pin
 * lets a call that a retry repeats keep what it had. Keys may be dealt anew then, so it knows its call by its branch.
 */
export interface Pin {
  /** Its kind and name. */
  readonly call: string;
  /** Its lineage, and how many calls with the same came before it. */
  readonly lineage: string;
  /** The key and name of the call before it in its branch. */
  readonly after: string;
  /** Whether the body made no other call of that kind and name. */
  readonly isOnly: boolean;
  /** Null for a call that must get a new one, and so must not pass for another. */
  readonly value: string | null;
}

/** The value of a `fault` entry. In format 1 it is `seqs` alone. */
export interface Rewind {
  /** The entries that a retry sets aside. */
  readonly seqs: number[];
  /** How many windows come before the first of them. */
  readonly windows: number;
  readonly pins: Pin[];
  /** The first entry that came after the body had ended. Whatever follows from it has not been given out. */
  readonly unheard?: number | undefined;
}

export interface Script {
  readonly entries: Entry[];
  /** Where the calls that were in flight together were made. */
  readonly positions: { readonly kind: Entry['kind']; readonly name: string; list: Position[] }[];
  /** The numbers of the `retry` entries. */
  readonly retries: number[];
  /** The number of the entry with which each era after the first began. */
  readonly eras: number[];
  readonly pins: readonly Pin[];
  /** What the next retry would set aside. */
  readonly rewound: Entry[];
  /** The ids, in stored form, of the children that retries have set aside. */
  readonly spentIds: ReadonlySet<string | null>;
  readonly patches: ReadonlyMap<string, boolean>;
  /** What the body gave out before the entry with this number has been stored. */
  readonly storedBefore: number;
}

export function scriptOf(history: readonly Entry[], { format }: Pick<ClaimedRun, 'format'>): Script {
  let entries: Entry[] = [];
  let rewound: Entry[] = [];
  let rewind: Rewind | undefined;
  let pins: Pin[] = [];
  const retries: number[] = [];
  const positions: Script['positions'] = [];
  const eras: number[] = [];
  const spentIds = new Set<string | null>();
  const patches = new Map<string, boolean>();
  let storedBefore = -1;
  for (const entry of history) {
    if (entry.kind === 'output') storedBefore = entry.seq;
    if (entry.kind === 'patch') patches.set(entry.name, entry.state === 'completed');
    else if (entry.kind === 'calls') positions.push({ name: entry.name, ...JSON.parse(entry.value as string) });
    else if (entry.kind === 'fault') {
      const value = JSON.parse(entry.value ?? '[]');
      rewind = Array.isArray(value) ? { seqs: value, windows: Infinity, pins } : (value as Rewind);
      const seqs = new Set(rewind.seqs);
      rewound = entries.filter(({ seq }) => seqs.has(seq));
    } else if (entry.kind === 'retry') {
      const gone = new Set(rewound);
      const windows = rewind?.windows ?? Infinity;
      entries = [...entries.filter((other) => !gone.has(other)), entry];
      for (const calls of positions) calls.list = calls.list.filter(([, window]) => window < windows);
      retries.push(entry.seq);
      storedBefore = rewind?.unheard ?? entry.seq;
      if (format === 1 ? rewound.some(({ kind }) => kind === 'undo') : rewind) eras.push(entry.seq);
      for (const { state, value } of rewound) if (state === 'started') spentIds.add(value);
      pins = rewind?.pins ?? pins;
      [rewound, rewind] = [[], undefined];
    } else if (entry.kind !== 'takeover' && entry.kind !== 'output') entries.push(entry);
  }
  return { entries, positions, retries, eras, pins, rewound, spentIds, patches, storedBefore };
}

/** The messages that these entries took. */
export function messagesOf(entries: readonly Entry[]): Message[] {
  return entries
    .filter(({ kind, state }) => kind === 'receive' && state === 'completed')
    .map(({ detail, at, name, value }) => ({
      number: detail as number,
      at,
      kind: 'message',
      type: name,
      payload: value,
    }));
}
