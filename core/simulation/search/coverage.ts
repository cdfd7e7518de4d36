import type { Deadline } from '../../time/clock.js';
import { FAULT_KINDS, type FaultKind, type Setting } from '../options.js';

/** A timeout, over all the runs that set it. */
export interface Timeout {
  /** Names it in a sentence. Those that share a title, such as the timers of one line, count as one. */
  readonly title: string;
  readonly ms: number;
  hasPassed: boolean;
}

/** Names and times may be made at run time, so there must be a limit to how many are followed. */
const MOST_TIMEOUTS = 200;

const NOTHING_TO_STRIKE: Record<FaultKind, string> = {
  crashes:
    'no thread had a job, and no workflow engine was open. To make a supervised actor on the event loop fault, use "faults.restarts".',
  cancels: 'the scenario ran no task that may be cancelled. Start its work with scope.run.',
  calls: 'no call went through withLatency. Wrap what stands for I/O in it.',
  restarts: 'no actor ran under a supervisor. Pass one from supervise() to spawn.',
};

/** Tells one schedule from another, in 53 bits. */
class Fingerprint {
  private low = 0;
  private high = 0;

  get value(): number {
    return (this.high >>> 11) * 2 ** 32 + (this.low >>> 0);
  }

  add(number: number): void {
    this.low = Math.imul(this.low ^ (this.low >>> 15) ^ (number + 1), 0x21f0_aaad);
    this.high = Math.imul((this.high ^ (this.high >>> 13)) + this.low, 0x735a_2d97);
  }
}

/** What the runs of one search have tried, and so what they have not. */
export class Coverage {
  private readonly schedules = new Set<number>();
  private readonly timeouts = new Map<string, Timeout>();
  private readonly struck = new Set<FaultKind>();
  private readonly remarks = new Set<string>();
  private hadChoice = false;
  private fingerprint = new Fingerprint();
  private readonly timed = new Map<Deadline, Timeout>();

  constructor(
    private readonly setting: Setting,
    readonly isExhaustive: boolean,
  ) {}

  get distinct(): number {
    return this.schedules.size;
  }

  /** The record of the timeout with this key. `entitle` is called only for the first. */
  timeout(key: string, ms: number, entitle: () => string): Timeout | undefined {
    const { timeouts } = this;
    if (!timeouts.has(key) && timeouts.size < MOST_TIMEOUTS)
      timeouts.set(key, { title: entitle(), ms, hasPassed: false });
    return timeouts.get(key);
  }

  /** Follows a deadline that ends the timeout of `name`. */
  follow(deadline: Deadline, name: string, ms: number): void {
    const timeout = this.timeout(`${ms} ${name}`, ms, () => `The timeout of "${name}"`);
    if (timeout && !timeout.hasPassed) this.timed.set(deadline, timeout);
  }

  /** A deadline has fired or been cancelled. Their order tells apart runs that differ only in how long things took. */
  removed(deadline: Deadline, now: number): void {
    this.fingerprint.add(deadline.order);
    const timeout = this.timed.size > 0 && deadline.at <= now && this.timed.get(deadline);
    if (timeout) timeout.hasPassed = true;
  }

  couldStrike(kind: FaultKind): void {
    this.struck.add(kind);
  }

  remark(blindSpot: string): void {
    this.remarks.add(blindSpot);
  }

  runEnded(choices: readonly number[], sizes: readonly number[]): void {
    for (const [index, size] of sizes.entries()) {
      if (size === 1) continue;
      this.hadChoice = true;
      this.fingerprint.add(choices[index] as number);
    }
    this.schedules.add(this.fingerprint.value);
    this.fingerprint = new Fingerprint();
    this.timed.clear();
  }

  blindSpots(): string[] {
    const noChoice =
      'There was no choice to make, so every run was the same: plain promises resume in one order. ' +
      'Wrap what stands for I/O in withLatency, or await a yield() there.';
    const idle = FAULT_KINDS.filter((kind) => this.setting[kind] > 0 && !this.struck.has(kind));
    return [
      ...(this.hadChoice || this.distinct > 1 ? [] : [noChoice]),
      ...this.unreachedTimeouts(),
      ...idle.map((kind) => `"faults.${kind}" had nothing to strike: ${NOTHING_TO_STRIKE[kind]}`),
      ...this.remarks,
    ];
  }

  private unreachedTimeouts(): string[] {
    const all = [...this.timeouts.values()];
    const settled = new Set(all.filter(({ hasPassed }) => hasPassed).map(({ title }) => title));
    return all
      .filter(({ title }) => !settled.has(title) && settled.add(title))
      .map(
        ({ title, ms }) =>
          `${title} (${ms} ms) never passed, so what follows a timeout was not tried. ` +
          'Let something take longer: set "latency", "longestJob" or the "longest" of withLatency above it.',
      );
  }
}
