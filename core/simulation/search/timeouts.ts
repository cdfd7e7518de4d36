import { at, here } from '../trace/call-site.js';

/** Says that a timeout has passed. */
export type Pass = () => void;

/** Names and times may be made at run time, so there must be a limit to how many are followed. */
const MOST_TITLES = 200;
/** A timeout with more lengths than this is computed, and one pass speaks for them all. */
const MOST_LENGTHS = 4;
/** To read a stack is slow. After this many timers, it is read only for a new kind, or to tell lookalikes apart. */
const FIRST_TIMERS = 300;

/** The timeouts of one title, such as the timers of one line. */
class Timeout {
  /** Whether it has passed, for each length. */
  private readonly lengths = new Map<number, boolean>();
  private hasPassed = false;

  /** A length that was not tried, if any. */
  get untried(): number | undefined {
    if (this.hasPassed && this.lengths.size > MOST_LENGTHS) return undefined;
    for (const [ms, hasPassed] of this.lengths) if (!hasPassed) return ms;
    return undefined;
  }

  set(ms: number): Pass {
    const { lengths } = this;
    if (!lengths.has(ms) && lengths.size <= MOST_LENGTHS) lengths.set(ms, false);
    return () => {
      this.hasPassed = true;
      if (lengths.has(ms)) lengths.set(ms, true);
    };
  }
}

/** The timeouts that the runs of one search have set, and which of them have passed. */
export class Timeouts {
  private readonly byTitle = new Map<string, Timeout>();
  /** Those that only a stack tells apart: of one length, and with callbacks of one source text. */
  private readonly lookalikes = new Map<string, Timeout[]>();
  private placedCount = 0;

  /** Follows a timeout, whose title opens a sentence. Its length is 0 if that is not known. */
  named(title: string, ms: number): Pass | undefined {
    return this.find(title)?.set(ms);
  }

  /** Follows one that is known by the line that sets it, which is on the stack. */
  placed(noun: string, ms: number, callback?: object): Pass | undefined {
    const { lookalikes } = this;
    const looks = `${noun} ${ms} ${callback}`;
    const alike = lookalikes.get(looks);
    const titleAt = (site: Error): string => `The ${noun}${at(site, 2)}`;
    if (this.placedCount++ < FIRST_TIMERS || (!alike && lookalikes.size < MOST_TITLES)) {
      const timeout = this.find(titleAt(here()));
      if (timeout && !alike?.includes(timeout)) lookalikes.set(looks, [...(alike ?? []), timeout]);
      return timeout?.set(ms);
    }
    if (!alike?.some(({ untried }) => untried !== undefined)) return undefined;
    if (alike.length === 1) return alike[0]?.set(ms);
    const site = here();
    return () => this.byTitle.get(titleAt(site))?.set(ms)();
  }

  blindSpots(): string[] {
    return [...this.byTitle].flatMap(([title, { untried }]) =>
      untried === undefined
        ? []
        : `${title}${untried > 0 ? ` (${untried} ms)` : ''} never passed, so what follows a timeout was not tried. ` +
          'Let something take longer: set "latency", "longestJob" or the "longest" of withLatency above it.',
    );
  }

  private find(title: string): Timeout | undefined {
    const { byTitle } = this;
    if (!byTitle.has(title) && byTitle.size < MOST_TITLES) byTitle.set(title, new Timeout());
    return byTitle.get(title);
  }
}
