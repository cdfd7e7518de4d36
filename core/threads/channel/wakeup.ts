import { elapsed } from '../../time/real-time.js';

const AWAKE = 0;
const ASLEEP = 1;
/** Milliseconds. Waking a sleeper takes some tens of microseconds, so a longer spin cannot pay. */
const LONGEST_SPIN = 0.08;
/** After this many spins in vain, only one wait in `PROBE_EVERY` spins. */
const PATIENCE = 4;
const PROBE_EVERY = 64;

/** Wakes the reader of some pipes. Notifying costs one load unless the reader is asleep. */
export class Wakeup {
  private readonly word: Int32Array;
  private waiting = false;
  private misses = 0;

  constructor(readonly memory = new SharedArrayBuffer(64)) {
    this.word = new Int32Array(memory);
  }

  notify(): void {
    if (Atomics.load(this.word, 0) === ASLEEP && Atomics.exchange(this.word, 0, AWAKE) === ASLEEP) {
      Atomics.notify(this.word, 0);
    }
  }

  /** Spins briefly for news, if that has paid lately. It does not when cores are short or jobs are long. */
  spin(hasNews: () => boolean): boolean {
    if (hasNews()) return true;
    if (this.misses >= PATIENCE && ++this.misses % PROBE_EVERY !== 0) return false;
    const end = elapsed() + LONGEST_SPIN;
    do {
      for (let i = 0; i < 32; i++) {
        if (!hasNews()) continue;
        this.misses = 0;
        return true;
      }
    } while (elapsed() < end);
    this.misses++;
    return false;
  }

  /** Has `wake` called after the next notification, and maybe without one. Returns false if there is news already. */
  sleep(hasNews: () => boolean, wake: () => void): boolean {
    // In this order: a writer that has missed the flag has published before the check.
    Atomics.store(this.word, 0, ASLEEP);
    if (hasNews()) return false;
    if (this.waiting) return true;
    const wait = Atomics.waitAsync(this.word, 0, ASLEEP);
    if (!wait.async) return false;
    this.waiting = true;
    void wait.value.then(() => {
      this.waiting = false;
      wake();
    });
    return true;
  }

  /** Blocks the thread until a notification, for at most `ms`. */
  block(hasNews: () => boolean, ms: number): void {
    Atomics.store(this.word, 0, ASLEEP);
    if (!hasNews()) Atomics.wait(this.word, 0, ASLEEP, ms);
  }
}
