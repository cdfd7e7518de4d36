// What a retry takes back of a run that has faulted.

import type { Entry } from '../store/store.js';
import type { Pin, Rewind } from './history.js';

/** An entry that the body has been told of. It keeps no value, since a cached run holds one for each entry. */
export interface Heard extends Pick<Entry, 'seq' | 'kind' | 'name' | 'key' | 'state'> {
  /** Its call's place among all calls, or -1. */
  readonly index: number;
  /** How many calls the body had made, and how many windows it had had, before it heard. */
  readonly calls: number;
  readonly windows: number;
  /** The error, if the entry tells of one. */
  readonly error: unknown;
  /** Whether it ends a step whose body returned. */
  readonly hasHappened: boolean;
}

/** A body that has faulted. */
export interface Fault {
  readonly log: readonly Heard[];
  readonly thrown: unknown;
  /** How many entries it had heard when it threw. */
  readonly endedAfter: number;
  /** The indexes of the calls whose undos completed. */
  readonly undone: ReadonlySet<number>;
  readonly pins: ReadonlyMap<string, Pin>;
  eraOf(heard: Heard): number;
}

export const pinKey = (name: string, key: number): string => `${key} ${name}`;

function mentions(thrown: unknown, error: unknown, depth = 0): boolean {
  if (Object.is(thrown, error)) return true;
  if (!(thrown instanceof Error) || depth > 8) return false;
  const parts = [
    ...('cause' in thrown ? [thrown.cause] : []),
    ...(thrown instanceof AggregateError ? thrown.errors : []),
  ];
  return parts.some((part) => mentions(part, error, depth + 1));
}

const isFailure = ({ state }: Heard): boolean => state === 'faulted' || state === 'cancelled';
const isInterim = ({ state }: Heard): boolean => state === 'retrying' || state === 'started';

/** The place in the log of the failure that ended the body. */
function culpritOf({ log, thrown, endedAfter }: Fault): number {
  const named = log.findIndex((heard) => isFailure(heard) && mentions(thrown, heard.error));
  const last = log[endedAfter - 1];
  return Math.min(named >= 0 ? named : last && isFailure(last) ? endedAfter - 1 : endedAfter, endedAfter);
}

/**
 * A step that has happened, and was not undone, is repeated under its key. So is one that failed, unless an undo may have
 * changed what it is asked to do.
 */
function pinsOf(fault: Fault, rewound: readonly Heard[], callsBeforeCulprit: number): Pin[] {
  const pins = new Map(fault.pins);
  const hasUndos = rewound.some(({ kind }) => kind === 'undo');
  for (const heard of rewound) {
    const { kind, name, key, index, hasHappened } = heard;
    if (kind !== 'step' || isInterim(heard)) continue;
    if (fault.undone.has(index)) pins.delete(pinKey(name, key));
    else if (hasHappened || !hasUndos)
      pins.set(pinKey(name, key), [name, key, fault.eraOf(heard), index < callsBeforeCulprit ? null : index]);
  }
  return [...pins.values()];
}

/**
 * A retry goes back to the failure that ended the body, or to the first step that was undone. Of what came later, it
 * keeps the results of steps that had begun by then.
 */
export function rewindOf(fault: Fault): Rewind {
  const { log, undone } = fault;
  const culprit = culpritOf(fault);
  const earliest = log.findIndex((heard) => heard.kind === 'cancel' || (!isInterim(heard) && undone.has(heard.index)));
  const from = Math.min(culprit, earliest < 0 ? Infinity : earliest);
  const begun = log[from]?.calls ?? 0;
  const isCarried = ({ kind, state, index }: Heard): boolean =>
    (kind === 'step' || kind === 'child') && state === 'completed' && index < begun && !undone.has(index);
  const kept = log.filter((heard, place) => place < from || isCarried(heard));
  const ended = new Set(kept.filter((heard) => !isInterim(heard)).map(({ index }) => index));
  const stays = new Set(kept.filter((heard) => !isInterim(heard) || ended.has(heard.index)));
  const rewound = log.filter((heard) => !stays.has(heard));
  return {
    seqs: rewound.map(({ seq }) => seq),
    windows: log[from]?.windows ?? Number.MAX_SAFE_INTEGER,
    pins: pinsOf(fault, rewound, log[culprit]?.calls ?? Infinity),
  };
}
