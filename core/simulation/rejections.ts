import { runInThisContext } from 'node:vm';
import { applyPatches, intercept } from './patches.js';

/** Says whether it answers for a promise that has been rejected with no handler. */
type Claim = (reason: unknown) => boolean;

const claimed = new WeakSet<object>();
let claim: Claim;

function patches(): (() => void)[] {
  // Under Jest, `process` is a copy, which Node tells nothing.
  const emit = intercept(runInThisContext('process'), 'emit', (original, self, args) => {
    const [event, first, second] = args;
    if (event === 'rejectionHandled' && claimed.has(first as object)) return true;
    if (event !== 'unhandledRejection' || !claim(first)) return Reflect.apply(original, self, args);
    claimed.add(second as object);
    return true;
  });
  return [emit];
}

/** Offers each unhandled rejection to `claimant` first. A listener would not do: the test runner's would hear it too. */
export function claimRejections(claimant: Claim): void {
  claim = claimant;
  applyPatches(patches);
}
