import type { Deadline } from '../../time/clock.js';
import { FAULT_KINDS, type FaultKind, type Setting } from '../options.js';
import { at, here } from '../trace/call-site.js';
import { type Pass, Timeouts } from './timeouts.js';

const MOST_LOOKS = 100;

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
  readonly timeouts = new Timeouts();
  private readonly schedules = new Set<number>();
  private readonly struck = new Set<FaultKind>();
  private readonly remarks = new Set<string>();
  private readonly looksLeft = new Map<string, number>();
  private firstReading: Error | undefined = undefined;
  private hasTimeMoved = false;
  private hadChoice = false;
  private fingerprint = new Fingerprint();
  private readonly timed = new Map<Deadline, Pass>();

  constructor(
    private readonly setting: Setting,
    readonly isExhaustive: boolean,
  ) {}

  get distinct(): number {
    return this.schedules.size;
  }

  /** Follows a deadline that ends a timeout. */
  follow(deadline: Deadline, pass: Pass | undefined): void {
    if (pass) this.timed.set(deadline, pass);
  }

  /** A deadline has fired or been cancelled. Their order tells apart runs that differ only in how long things took. */
  removed(deadline: Deadline, now: number): void {
    this.fingerprint.add(deadline.order);
    if (deadline.at <= now) this.timed.get(deadline)?.();
  }

  couldStrike(kind: FaultKind): void {
    this.struck.add(kind);
  }

  remark(blindSpot: string): void {
    this.remarks.add(blindSpot);
  }

  /** Takes one remark on a topic. `find` is slow and may find none, so it is asked only so many times. */
  remarkOnce(topic: string, find: () => string | undefined): void {
    const left = this.looksLeft.get(topic) ?? MOST_LOOKS;
    if (left === 0) return;
    // `find` itself may bring up the topic.
    this.looksLeft.set(topic, 0);
    const blindSpot = find();
    if (blindSpot) this.remark(blindSpot);
    else this.looksLeft.set(topic, left - 1);
  }

  /** The scenario reads a virtual clock here. */
  clockRead(): void {
    this.firstReading ??= here();
  }

  runEnded(choices: readonly number[], sizes: readonly number[], time: number): void {
    this.hasTimeMoved ||= time > 0;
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
    const stillClock =
      `The clock is read${at(this.firstReading)}, but no time passed in any run. ` +
      'Let something take time: set "latency", or use withLatency.';
    const idle = FAULT_KINDS.filter((kind) => this.setting[kind] > 0 && !this.struck.has(kind));
    return [
      ...(this.hadChoice || this.distinct > 1 ? [] : [noChoice]),
      ...this.timeouts.blindSpots(),
      ...(this.firstReading && this.hadChoice && !this.hasTimeMoved ? [stillClock] : []),
      ...idle.map((kind) => `"faults.${kind}" had nothing to strike: ${NOTHING_TO_STRIKE[kind]}`),
      ...this.remarks,
    ];
  }
}
