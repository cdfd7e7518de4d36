// Each offer has a ticket, and each ticket a word in shared memory: `ticket << 2 | state`. Both sides
// change it by compare-and-swap, so exactly one of them gets an offered job. With the ticket in the
// word, a stale offer can never claim a later job that has the same slot.
//
//   Offered ── the thread claims ──▶ Running ── the dispatcher asks ──▶ Cancelled
//      └── the dispatcher recalls ──▶ Done ◀── the thread finishes ──┴──┘

const OFFERED = 0;
const RUNNING = 1;
const CANCELLED = 2;
const DONE = 3;

/** A power of two, well above the most jobs that one thread holds. */
export const SLOTS = 2048;

export const slotOf = (ticket: number): number => ticket & (SLOTS - 1);

/** The state words of one thread's jobs. */
export class Tickets {
  private readonly words: Int32Array;

  constructor(readonly memory = new SharedArrayBuffer(SLOTS * 4)) {
    this.words = new Int32Array(memory);
  }

  after(ticket: number): number {
    return (ticket + 1) & 0x1fff_ffff;
  }

  offer(ticket: number): void {
    Atomics.store(this.words, slotOf(ticket), (ticket << 2) | OFFERED);
  }

  isOffered(ticket: number): boolean {
    return this.is(ticket, OFFERED);
  }

  claim(ticket: number): boolean {
    return this.swap(ticket, OFFERED, RUNNING);
  }

  recall(ticket: number): boolean {
    return this.swap(ticket, OFFERED, DONE);
  }

  cancel(ticket: number): void {
    this.swap(ticket, RUNNING, CANCELLED);
  }

  isCancelled(ticket: number): boolean {
    return this.is(ticket, CANCELLED);
  }

  /** A swap too, because the slot may have a new ticket as soon as the result has been read. */
  finish(ticket: number): void {
    if (!this.swap(ticket, RUNNING, DONE)) this.swap(ticket, CANCELLED, DONE);
  }

  isDone(ticket: number): boolean {
    return this.is(ticket, DONE);
  }

  private is(ticket: number, state: number): boolean {
    return Atomics.load(this.words, slotOf(ticket)) === ((ticket << 2) | state);
  }

  private swap(ticket: number, from: number, to: number): boolean {
    const expected = (ticket << 2) | from;
    return Atomics.compareExchange(this.words, slotOf(ticket), expected, (ticket << 2) | to) === expected;
  }
}
