import type { Agenda } from './agenda.js';
import type { Chooser } from './chooser.js';
import type { Setting } from './options.js';
import type { Coverage } from './search/coverage.js';
import type { Trace } from './trace/trace.js';
import type { VirtualClock } from './virtual-clock.js';

/** Why a run failed. It `escaped` if it met the real world, and so may not repeat. */
export interface Failure {
  readonly kind: 'threw' | 'deadlock' | 'endless' | 'escaped';
  readonly error: unknown;
  /** The real timer or request that it escaped through. */
  readonly asyncId?: number;
}

/** One run, as its parts see it. */
export interface World {
  readonly setting: Setting;
  readonly clock: VirtualClock;
  readonly agenda: Agenda;
  readonly chooser: Chooser;
  readonly trace: Trace;
  readonly probe: { usesGlobal(deed: string): void };
  /** Present while a search is under way. */
  readonly coverage: Coverage | undefined;
  /** Whether the scenario and all its tasks have ended. Plain code that they began may still go on. */
  readonly hasEnded: boolean;
  /** Whether nothing more will happen in it. */
  readonly isOver: boolean;
  /** The first failure stands. */
  fail(failure: Failure): void;
  /** Fails the run unless the code that is running is its own doing. */
  mustBeInside(): void;
}
