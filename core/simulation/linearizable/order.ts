// The search of Wing and Gong (1993): take next any call that no other must precede, and turn back when the model
// gives another result. A model is a black box, so equal states cannot be merged.

import type { Entry } from './history.js';
import type { Lane } from './program.js';
import { isSameResult, type Result } from './result.js';

/** The result of the last of these calls, when they are made one at a time. */
export type Oracle = (calls: Lane) => Promise<Result>;

/** Where an order fails: after the calls that `fit`, the model gives `expected` for `entry`. */
export interface Misfit {
  readonly fit: readonly Entry[];
  readonly entry: Entry;
  readonly expected: Result;
}

/**
 * Looks for an order of the calls that explains their results. If there is none, gives the one that got furthest.
 * A call that a fault struck may take effect at any time after it began, or never. A call that is blocked must be so in
 * the model too, once all the others are done.
 */
export async function findMisfit(entries: readonly Entry[], oracle: Oracle): Promise<Misfit | undefined> {
  const blocked = entries.filter(({ result }) => result.kind === 'blocked');
  let furthest: Misfit | undefined;

  const canFollow = async (fit: readonly Entry[], entry: Entry): Promise<boolean> => {
    const expected = await oracle([...fit, entry].map(({ invocation }) => invocation));
    if (entry.result.kind === 'struck') return expected.kind !== 'blocked';
    if (isSameResult(expected, entry.result)) return true;
    if (!furthest || fit.length > furthest.fit.length) furthest = { fit, entry, expected };
    return false;
  };

  const staysBlocked = async (fit: readonly Entry[]): Promise<boolean> => {
    for (const entry of blocked) if (!(await canFollow(fit, entry))) return false;
    return true;
  };

  const canFinish = async (fit: readonly Entry[], left: readonly Entry[]): Promise<boolean> => {
    const firstEnd = left.find(({ result }) => result.kind !== 'struck')?.ended ?? Infinity;
    if (firstEnd === Infinity && (await staysBlocked(fit))) return true;
    for (const [index, entry] of left.entries()) {
      if (entry.began > firstEnd || !(await canFollow(fit, entry))) continue;
      if (await canFinish([...fit, entry], left.toSpliced(index, 1))) return true;
    }
    return false;
  };

  // The order in which they ended is the likeliest to fit.
  const ended = entries.filter((entry) => !blocked.includes(entry)).sort((a, b) => a.ended - b.ended);
  return (await canFinish([], ended)) ? undefined : furthest;
}
