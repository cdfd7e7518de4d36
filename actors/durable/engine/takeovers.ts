// A step that kills its process takes every other run in that process down with it, so a count of
// takeovers alone would condemn them all. Instead, a run whose owners keep dying goes on only when no
// other such run does, and marks each such try in its history. Only those marks count against it.

import type { Deadline } from '../../../core/index.js';
import type { Semaphore } from '../../patterns/coordination/semaphore.js';
import type { Claim } from './claim.js';
import { TakeoverLimitError } from './errors.js';

/** After this many takeovers with no progress, a run is a suspect. */
const SUSPECT_AFTER = 2;
/** After this many in all, its steps fail instead of running. */
export const MOST_TAKEOVERS = 8;
/** If even that does not help, its body is the cause, and it is faulted with no replay and no undo. */
const LAST_TRIES = 2;

/** Waits until the run may go on. Returns false if it has been faulted instead. */
export async function admit(claim: Claim, quarantine: Semaphore, lease: number): Promise<boolean> {
  const { host, run, ctx } = claim;
  if (run.takeovers < SUSPECT_AFTER) return true;
  const permit = await quarantine.acquire(ctx);
  let patience: Deadline | undefined;
  claim.onProgress = (): void => {
    patience?.cancel();
    permit.release();
  };
  const history =
    run.snapshot === null ? run.history : await claim.withRetries(() => host.store.call('history', run.id));
  const marks = history.length - 1 - history.findLastIndex(({ kind }) => kind !== 'takeover');
  const count = SUSPECT_AFTER + Math.min(marks, run.takeovers - SUSPECT_AFTER);
  // A long step that is innocent holds up the other suspects only on its last try, which one of them would else end.
  if (count !== MOST_TAKEOVERS - 1) patience = host.runtime.clock.after(lease, permit.release);
  if (count >= MOST_TAKEOVERS) {
    claim.takeoverError = new TakeoverLimitError(
      `Run "${run.id}" was taken over ${count} times in a row with no progress: its code seems to kill the process. Fix that, and retry the run.`,
    );
  }
  if (count >= MOST_TAKEOVERS + LAST_TRIES) {
    await claim.finish({ state: 'faulted', error: claim.takeoverError }, []);
    return false;
  }
  await claim.commit([claim.entry({ kind: 'takeover', name: '', state: 'completed' })]);
  return true;
}
