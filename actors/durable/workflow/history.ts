// A history only grows. When a run faults, it notes how a retry would rewind it, and a `retry` entry
// then makes that so. What is left is what the body replays.

import type { ClaimedRun, Entry, Message } from '../store/store.js';
import type { Position } from './series.js';

/**
 * A step's `idempotencyKey` comes from its name, its key and an *era*, which a retry may raise. A pin keeps one step in
 * an earlier era. With an `index`, it holds only if the body has made as many calls before, and so has come the same way.
 */
export type Pin = [name: string, key: number, era: number, index: number | null];

/** The value of a `fault` entry. In format 1 it is `seqs` alone. */
export interface Rewind {
  /** The entries that a retry sets aside. */
  readonly seqs: number[];
  /** How many windows come before the first of them. */
  readonly windows: number;
  readonly pins: Pin[];
}

export interface Script {
  readonly entries: Entry[];
  /** Where the calls that were in flight together were made. */
  readonly positions: { readonly kind: Entry['kind']; readonly name: string; list: Position[] }[];
  readonly retries: number;
  /** The number of the entry with which each era after the first began. */
  readonly eras: number[];
  readonly pins: readonly Pin[];
  /** What the next retry would set aside. */
  readonly rewound: Entry[];
  /** The ids, in stored form, of the children that retries have set aside. */
  readonly spentIds: ReadonlySet<string | null>;
}

export function scriptOf(history: readonly Entry[], { format }: ClaimedRun): Script {
  let entries: Entry[] = [];
  let rewound: Entry[] = [];
  let rewind: Rewind | undefined;
  let pins: Pin[] = [];
  let retries = 0;
  const positions: Script['positions'] = [];
  const eras: number[] = [];
  const spentIds = new Set<string | null>();
  for (const entry of history) {
    if (entry.kind === 'calls') positions.push({ name: entry.name, ...JSON.parse(entry.value as string) });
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
      retries++;
      if (format === 1 ? rewound.some(({ kind }) => kind === 'undo') : rewind) eras.push(entry.seq);
      for (const { state, value } of rewound) if (state === 'started') spentIds.add(value);
      pins = rewind?.pins ?? pins;
      [rewound, rewind] = [[], undefined];
    } else if (entry.kind !== 'takeover') entries.push(entry);
  }
  return { entries, positions, retries, eras, pins, rewound, spentIds };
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
