import { backoffDelay, type Deadline, type Runtime } from '../../core/index.js';
import type { Exit } from './member.js';
import type { Policy } from './policy.js';

/** What a supervisor knows of one child's health, and the pause before its next life. */
export class RestartState {
  /** Whether the supervisor means to end this life, so that its end costs no restart. */
  isRecalled = false;
  /** An exit that came while the supervisor was ending. It ends the child's task, unless there is another life. */
  lastExit: Exit | undefined = undefined;
  /** Lives in a row that were short. */
  private failures = 0;
  private upSince = Infinity;
  private resume: (() => void) | undefined = undefined;
  private deadline: Deadline | undefined = undefined;

  get isPausing(): boolean {
    return this.resume !== undefined;
  }

  cameUp(now: number): void {
    this.upSince = now;
  }

  wentDown(now: number, { healthyAfter }: Policy): void {
    if (now - this.upSince >= healthyAfter) this.failures = 0;
    this.upSince = Infinity;
  }

  /** Calls `resume` after the backoff, and returns how long that is. */
  pause({ clock, scheduler, random }: Runtime, policy: Policy, resume: () => void): number {
    this.failures++;
    this.resume = resume;
    const delay = backoffDelay(policy.backoff, this.failures, random);
    const wake = (): void => {
      if (this.resume !== resume) return;
      this.endPause();
      resume();
    };
    // Even with no backoff the event loop gets a turn, or a child that cannot start would starve it.
    if (delay > 0) this.deadline = clock.after(delay, wake);
    else scheduler.turn(wake);
    return delay;
  }

  endPause(): void {
    this.deadline?.cancel();
    this.deadline = this.resume = undefined;
  }
}
