import { defineActor } from 'callboard';

export const LARGEST = 100_000_000;

/** Counts primes on a thread. Each life keeps its sieve from one request to the next. */
export const primes = defineActor(import.meta.url, 'primes', () => {
  let sieve = new Uint8Array(0);
  return {
    countBelow(limit: number): number {
      if (sieve.length < limit) sieve = new Uint8Array(limit);
      else sieve.fill(0, 0, limit);
      let count = 0;
      for (let n = 2; n < limit; n++) {
        if (sieve[n]) continue;
        count++;
        for (let multiple = n * n; multiple < limit; multiple += n) sieve[multiple] = 1;
      }
      return count;
    },
  };
});
