// What a retry takes back of a run that has faulted.

import { codec, isAggregateError } from '../../../core/index.js';
import type { Pin, Rewind } from './history.js';
import type { Heard, Identity } from './identity.js';

/** A body that has faulted. */
export interface Fault {
  readonly log: readonly Heard[];
  readonly thrown: unknown;
  /** How many entries it had heard when it threw. */
  readonly endedAfter: number;
  /** The indexes of the calls whose undos completed. */
  readonly undone: ReadonlySet<number>;
  readonly identity: Identity;
}

function mentions(thrown: unknown, error: unknown, depth = 0): boolean {
  if (Object.is(thrown, error)) return true;
  if (!codec.isError(thrown) || depth > 8) return false;
  const parts = [...('cause' in thrown ? [thrown.cause] : []), ...(isAggregateError(thrown) ? thrown.errors : [])];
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
 * A step or a child that has happened, or may have, is repeated under its key. So is a step that has failed, unless an undo
 * may have changed what it is asked to do.
 */
function pinsOf({ log, undone, identity }: Fault, rewound: readonly Heard[]): Pin[] {
  const hasUndos = rewound.some(({ kind }) => kind === 'undo');
  const isEnd = (heard: Heard): boolean => (heard.kind === 'step' || heard.kind === 'child') && !isInterim(heard);
  const isRepeated = ({ index, kind, mayHaveHappened, pinned }: Heard): boolean =>
    !undone.has(index) && (mayHaveHappened || pinned !== undefined || (kind === 'step' && !hasUndos));
  return identity.pinsFor(log.filter(isEnd), new Set(rewound), isRepeated);
}

/**
 * A retry goes back to the failure that ended the body, or to the first step that was undone. Of what came later, it
 * keeps the results of steps that had begun by then.
 */
export function rewindOf(fault: Fault): Rewind {
  const { log, undone } = fault;
  const earliest = log.findIndex((heard) => heard.kind === 'cancel' || (!isInterim(heard) && undone.has(heard.index)));
  const from = Math.min(culpritOf(fault), earliest < 0 ? Infinity : earliest);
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
    pins: pinsOf(fault, rewound),
    unheard: log[fault.endedAfter]?.seq,
  };
}
