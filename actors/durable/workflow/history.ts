// A history only grows. When a run faults, it notes which entries a retry would set aside, and a
// `retry` entry then makes that so. What is left is what the body replays.

import type { Entry, Message } from '../store/store.js';

/** An entry that the body has been told of. */
export interface Heard {
  readonly entry: Entry;
  /** How many operations the body had started before it heard. */
  readonly started: number;
  /** The error, if the entry tells of one. */
  readonly error: unknown;
}

export interface Script {
  readonly entries: Entry[];
  readonly retries: number;
  /** How many of the retries followed an undo, after which a step must not pass for its earlier self. */
  readonly redos: number;
  /** What the next retry would set aside. */
  readonly rewound: Entry[];
  /** The ids, in stored form, of the children that retries have set aside. */
  readonly spentIds: ReadonlySet<string | null>;
}

export function scriptOf(history: readonly Entry[]): Script {
  let entries: Entry[] = [];
  let rewound: Entry[] = [];
  const spentIds = new Set<string | null>();
  let [retries, redos] = [0, 0];
  for (const entry of history) {
    if (entry.kind === 'fault') {
      const numbers = new Set<number>(JSON.parse(entry.value ?? '[]'));
      rewound = entries.filter(({ seq }) => numbers.has(seq));
    } else if (entry.kind === 'retry') {
      const gone = new Set(rewound);
      entries = [...entries.filter((other) => !gone.has(other)), entry];
      retries++;
      if (rewound.some(({ kind }) => kind === 'undo')) redos++;
      for (const { state, value } of rewound) if (state === 'started') spentIds.add(value);
      rewound = [];
    } else if (entry.kind !== 'takeover') entries.push(entry);
  }
  return { entries, retries, redos, rewound, spentIds };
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

function mentions(thrown: unknown, error: unknown, depth = 0): boolean {
  if (Object.is(thrown, error)) return true;
  if (!(thrown instanceof Error) || depth > 8) return false;
  const parts = [
    ...('cause' in thrown ? [thrown.cause] : []),
    ...(thrown instanceof AggregateError ? thrown.errors : []),
  ];
  return parts.some((part) => mentions(part, error, depth + 1));
}

/**
 * The entries that a retry sets aside. It goes back to the failure that ended the body, or to the first
 * step that was undone. Of what came later, it keeps the results of steps that had begun by then.
 *
 * `endedAfter` is how many entries the body had heard when it threw.
 */
export function entriesToRewind(
  log: readonly Heard[],
  thrown: unknown,
  endedAfter: number,
  undone: ReadonlySet<number>,
): number[] {
  const isFailure = ({ entry }: Heard): boolean => entry.state === 'faulted' || entry.state === 'cancelled';
  const named = log.findIndex((heard) => isFailure(heard) && mentions(thrown, heard.error));
  const last = log[endedAfter - 1];
  const culprit = named >= 0 ? named : last && isFailure(last) ? endedAfter - 1 : endedAfter;
  const earliest = log.findIndex(
    ({ entry }) => entry.kind === 'cancel' || (entry.state === 'completed' && undone.has(entry.key)),
  );
  const from = Math.min(culprit, endedAfter, earliest < 0 ? Infinity : earliest);
  const begun = log[from]?.started ?? 0;
  const isCarried = ({ kind, state, key }: Entry): boolean =>
    (kind === 'step' || kind === 'child') && state === 'completed' && key < begun && !undone.has(key);
  const isInterim = ({ state }: Entry): boolean => state === 'retrying' || state === 'started';
  const entries = log.map(({ entry }) => entry);
  const kept = entries.filter((entry, index) => index < from || isCarried(entry));
  const ended = new Set(kept.filter((entry) => !isInterim(entry)).map(({ key }) => key));
  const stays = new Set(kept.filter((entry) => !isInterim(entry) || ended.has(entry.key)));
  return entries.filter((entry) => !stays.has(entry)).map(({ seq }) => seq);
}
