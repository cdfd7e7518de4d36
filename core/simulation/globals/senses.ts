import { seeded } from '../search/strategies.js';
import type { World } from '../world.js';

/** Where `Date` begins: 2030-01-01 at midnight, UTC. */
export const EPOCH = 1_893_456_000_000;
/** Where the monotonic clocks begin. Not at 0, which libraries take for "never". */
const UPTIME = 1_000;
/** Code takes no virtual time. But a loop may wait for the clock to move, so this many readings take a millisecond. */
const READINGS_PER_MS = 1_000;

/** The clocks and the randomness of one place in a run. */
export class Senses {
  private readings = 0;
  private chance: (() => number) | undefined = undefined;

  constructor(
    private readonly world: World,
    /** Gives each place its own numbers, so that a real driver's use of them changes no other's. */
    private readonly stream: number,
  ) {}

  /** Milliseconds since 1970. */
  date(): number {
    return EPOCH + Math.floor(this.now());
  }

  /** Milliseconds since the process began. */
  uptime(): number {
    return UPTIME + this.now();
  }

  random(): number {
    const { coverage } = this.world;
    if (coverage?.isExhaustive) {
      coverage.remark('An exhaustive search gives Math.random one fixed sequence. To vary it, use another strategy.');
    }
    return this.draw();
  }

  /** A version 4 UUID. */
  uuid(): string {
    const digit = (kind: string): number => (kind === 'x' ? this.draw() * 16 : 8 + this.draw() * 4);
    return 'xxxxxxxx-xxxx-4xxx-yxxx-xxxxxxxxxxxx'.replace(/[xy]/g, (kind) => Math.floor(digit(kind)).toString(16));
  }

  private draw(): number {
    this.world.probe.usesGlobal('draws a random value');
    this.chance ??= seeded(this.world.chooser.takeSeed(), this.stream);
    return this.chance();
  }

  private now(): number {
    const { clock, coverage, probe } = this.world;
    probe.usesGlobal('reads the clock');
    coverage?.clockRead();
    clock.isWatched = true;
    if (++this.readings % READINGS_PER_MS === 0) clock.advanceTo(clock.now() + 1);
    return clock.now();
  }
}
