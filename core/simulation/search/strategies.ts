import type { Move } from '../agenda.js';

/**
 * What can happen at one step. The options are numbered: first the moves, oldest first; then, if it
 * may, time passing; then the faults. So option 0 is always the least surprising one.
 */
export interface Menu {
  readonly moves: readonly Move[];
  /** How many options are not faults. */
  readonly ordinary: number;
  readonly size: number;
}

/** Makes the choices of one run. It is asked only when there is more than one option. */
export interface Strategy {
  choose(menu: Menu): number;
  /** The seed of the program's own randomness, such as the jitter of a backoff. */
  seed(): number;
  /** 1 if something happens that need not, else 0. */
  flip(): number;
}

export const SEEDS = 2 ** 16;

/** Numbers from 0 up to 1 that depend on the seeds alone: a Weyl sequence through an integer hash. */
export function seeded(...seeds: number[]): () => number {
  let state = 0;
  const next = (): number => {
    state = (state + 0x9e37_79b9) | 0;
    let bits = Math.imul(state ^ (state >>> 16), 0x21f0_aaad);
    bits = Math.imul(bits ^ (bits >>> 15), 0x735a_2d97);
    return ((bits ^ (bits >>> 15)) >>> 0) / 2 ** 32;
  };
  for (const seed of seeds) state = (next() * 2 ** 32) ^ seed ^ Math.floor(seed / 2 ** 32);
  return next;
}

/** Follows a list of choices. Any list is valid: a choice wraps around, and after the last comes 0. */
export function following(choices: readonly number[]): Strategy {
  let position = 0;
  const next = (size: number): number => (choices[position++] ?? 0) % size;
  return { choose: ({ size }) => next(size), seed: () => next(SEEDS), flip: () => next(2) };
}

/** The chance, at each step where it can, that time passes although a thread could go on. */
const DELAY_RATE = 0.15;

/** Picks any move with equal chance. `horizon` is about how many choices a run has, to spread faults over it. */
export function uniform(random: () => number, horizon: number): Strategy {
  return {
    choose(menu) {
      const { moves, ordinary, size } = menu;
      if (size > ordinary && random() * horizon < 1) return ordinary + Math.floor(random() * (size - ordinary));
      if (ordinary > moves.length && random() < DELAY_RATE) return moves.length;
      return Math.floor(random() * moves.length);
    },
    seed: () => Math.floor(random() * SEEDS),
    flip: () => Math.floor(random() * 2),
  };
}

const DEPTH = 3;
/** Priorities are unfair, so a loop that polls would hold them for ever. After this many choices they lapse. */
const UNFAIR_CHOICES = 2_000;
const TIME = {};

/**
 * Probabilistic concurrency testing (Burckhardt and others, 2010): the strand with the highest random
 * priority always goes, and at `DEPTH - 1` random points the one that would go drops below all others.
 */
export function prioritized(random: () => number, horizon: number): Strategy {
  const fair = uniform(random, horizon);
  const priorities = new Map<object, number>();
  const changes = Array.from({ length: DEPTH - 1 }, () => Math.floor(random() * Math.min(horizon, UNFAIR_CHOICES)));
  let step = -1;
  const priorityOf = (strand: object): number => {
    if (!priorities.has(strand)) priorities.set(strand, random());
    return priorities.get(strand) as number;
  };
  const favourite = ({ moves, ordinary }: Menu): number => {
    let best = 0;
    let highest = -Infinity;
    for (let index = 0; index < ordinary; index++) {
      const priority = priorityOf(moves[index]?.strand ?? TIME);
      if (priority > highest) [best, highest] = [index, priority];
    }
    return best;
  };
  return {
    choose(menu) {
      const fallback = fair.choose(menu);
      if (++step >= UNFAIR_CHOICES || fallback >= menu.ordinary) return fallback;
      if (changes.includes(step)) priorities.set(menu.moves[favourite(menu)]?.strand ?? TIME, -1 - step);
      return favourite(menu);
    },
    seed: fair.seed,
    flip: fair.flip,
  };
}

/**
 * One slow call among quick ones: the `nth` move that stands for I/O waits as long as it may, and time passes for it
 * alone. Chance seldom does that, and it is how a lease runs out. The moves before it go in order, so each `nth` stalls
 * another. Faults, and the steps with no I/O, are left to `fair`.
 */
export function stalling(fair: Strategy, nth: number): Strategy {
  let stalled: Move | undefined;
  let step = -1;
  return {
    choose(menu) {
      const { moves, ordinary } = menu;
      const fallback = fair.choose(menu);
      if (fallback >= ordinary || !moves.some((move) => move.isSlow) || ++step >= UNFAIR_CHOICES) return fallback;
      if (step === nth) stalled = moves.find((move) => move.isSlow);
      if (step < nth) return 0;
      if (!moves.includes(stalled as Move)) return fallback;
      // If it is the only move, option 1 lets time pass.
      return moves[0] === stalled && ordinary > 1 ? 1 : 0;
    },
    seed: fair.seed,
    flip: fair.flip,
  };
}

const STALL_EVERY = 4;

/** Random and prioritized runs by turns. Every other random one stalls a move, until each has had its turn. */
export function mixed(random: () => number, horizon: number, run: number): Strategy {
  if (run % 2 === 1) return prioritized(random, horizon);
  const nth = run / STALL_EVERY;
  const fair = uniform(random, horizon);
  return Number.isInteger(nth) && nth < horizon ? stalling(fair, nth) : fair;
}

/** The schedule that follows this one in depth-first order, if any. `sizes` are the sizes of its menus. */
export function successor(choices: readonly number[], sizes: readonly number[]): number[] | undefined {
  const last = choices.findLastIndex((choice, index) => choice + 1 < (sizes[index] as number));
  return last < 0 ? undefined : [...choices.slice(0, last), (choices[last] as number) + 1];
}
