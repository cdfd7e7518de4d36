// A body's async functions interleave, but each has a past of its own, which no timing changes: the
// calls that it has made, and before those the calls of the code that started it. Every promise
// carries that past to the code that runs when it settles, as an `AsyncLocalStorage` would.

/** A call, as those that follow it in its branch remember it. */
export interface Landmark {
  /** Its kind and name. */
  readonly call: string;
  key: number;
  /** Whether others of its name were in flight with it, so that timing may have dealt its key. */
  isCrowded: boolean;
  /** A hash of the kinds, names and inputs of this call and all before it in its branch. */
  readonly lineage: number;
}

export interface Branch {
  readonly lastCall?: Landmark | undefined;
  readonly lastReceive?: Landmark | undefined;
  /** The number of the latest `wf.random()`, if that came after the last call. */
  readonly lastDraw?: number | undefined;
}

/** Two FNV-1a hashes with different primes, of 32 and 20 bits. */
export function lineageOf({ lastCall }: Branch, call: string): number {
  const before = lastCall?.lineage ?? 0x811c_9dc5;
  let [low, high] = [before | 0, Math.floor(before / 2 ** 32)];
  for (let index = 0; index < call.length; index++) {
    low = Math.imul(low ^ call.charCodeAt(index), 0x0100_0193);
    high = Math.imul(high ^ call.charCodeAt(index), 0x85eb_ca6b) ^ (low >>> 15);
  }
  return (high >>> 12) * 2 ** 32 + (low >>> 0);
}
