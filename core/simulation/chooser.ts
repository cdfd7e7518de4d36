import type { Agenda } from './agenda.js';
import { SEEDS, type Strategy, seeded } from './search/strategies.js';
import type { Trace } from './trace/trace.js';
import type { VirtualClock } from './virtual-clock.js';

/**
 * A program that polls is never idle, so time moves on after this many steps at one instant, or a tenth of
 * `maxSteps` if that is more; then sooner.
 */
const PATIENCE = 10_000;
const SHORT_PATIENCE = 50;

/** Decides, by a strategy, what happens next in one run, and keeps what it decided. */
export class Chooser {
  /** The choices made, and the number of options that each had. A seed counts as having one. */
  readonly choices: number[] = [];
  readonly sizes: number[] = [];
  private readonly patience: number;
  private seed: number | undefined = undefined;
  private chance: (() => number) | undefined = undefined;
  private isPolling = false;
  private crowd = 0;
  private stepsThisInstant = 0;

  constructor(
    /** With none, every choice is the calm one, and none is kept. */
    public strategy: Strategy | undefined,
    private readonly agenda: Agenda,
    private readonly clock: VirtualClock,
    private readonly trace: Trace,
    maxSteps: number,
  ) {
    this.patience = Math.max(PATIENCE, maxSteps / 10);
  }

  /** The seed of all the program's own randomness. */
  takeSeed(): number {
    return (this.seed ??= this.record(this.strategy?.seed(), 1));
  }

  random(): number {
    this.chance ??= seeded(this.takeSeed());
    return this.chance();
  }

  flip(): boolean {
    return this.record(this.strategy?.flip(), 2) === 1;
  }

  /** Makes a move, lets time pass, or strikes with one of the faults. Returns false if nothing can happen any more. */
  move(faults: { options(): readonly (() => void)[] }): boolean {
    const { agenda, strategy } = this;
    agenda.review();
    if (this.outwaitPolling()) return true;
    const { moves, horizon } = agenda;
    const ordinary = moves.length + (horizon === undefined ? 0 : 1);
    if (ordinary === 0) return false;
    const strikes = faults.options();
    const size = ordinary + strikes.length;
    const choice = size === 1 ? 0 : this.record(strategy?.choose({ moves, ordinary, size }), size);
    if (choice < moves.length) agenda.make(choice);
    else if (choice < ordinary) this.passTime(agenda.hasSlowMove ? this.partOf(horizon as number) : this.clock.next);
    else strikes[choice - ordinary]?.();
    return true;
  }

  /** When a slow move has taken long enough: at `horizon` half of the time, else after a span of any magnitude. */
  private partOf(horizon: number): number {
    const seed = this.record(this.strategy?.seed(), 1);
    const now = this.clock.now();
    return seed % 2 === 0 ? horizon : Math.min(now + Math.ceil((horizon - now) ** (seed / SEEDS)), horizon);
  }

  /** Lets time pass for a program that is never idle. Returns whether it reached a deadline. */
  private outwaitPolling(): boolean {
    const { agenda, clock } = this;
    if (agenda.moves.length === 0) this.isPolling = false;
    this.crowd = Math.max(this.crowd, agenda.moves.length);
    if (++this.stepsThisInstant <= (this.isPolling ? SHORT_PATIENCE : this.patience) + 10 * this.crowd) return false;
    if (!clock.hasFuture) {
      const { due } = agenda;
      if (clock.isWatched) clock.advanceTo(due < Infinity ? due : clock.now() + 1);
      return false;
    }
    if (agenda.due < clock.next) {
      // Any further, and a job or a call would take longer than it may.
      clock.advanceTo(agenda.due);
      return false;
    }
    if (!this.isPolling)
      this.trace.note('the program seems to poll, so time moves on. To put that off, raise "maxSteps"');
    this.isPolling = true;
    this.passTime(clock.next);
    return true;
  }

  private passTime(until: number): void {
    this.stepsThisInstant = this.crowd = 0;
    this.clock.advanceTo(until);
    this.clock.fireNext();
  }

  private record(choice: number | undefined, size: number): number {
    if (choice === undefined) return 0;
    this.choices.push(choice);
    this.sizes.push(size);
    return choice;
  }
}
