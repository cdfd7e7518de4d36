import * as check from '../check.js';
import type { Deadline } from '../time/clock.js';
import { cancellationFor, TimeoutError } from './errors.js';
import { checkSignal } from './options.js';
import { linkSignal, unlinkSignal } from './signal-links.js';
import { TaskNode } from './task-node.js';

/** The options of a wait for something that is not a task's own work. */
export interface WaitOptions {
  /** The longest wait, from the call. Then it faults with `ERR_TIMEOUT`. Default: no limit. */
  timeout?: number | undefined;
  /** Cancels the wait when aborted. */
  signal?: AbortSignal | undefined;
}

export const WAIT_CHECKS = { timeout: check.time, signal: checkSignal };

/** A task with no body, which a timeout or a signal ends at once. */
export abstract class LimitedTask<T> extends TaskNode<T> {
  private deadline: Deadline | undefined = undefined;
  private signal: AbortSignal | undefined = undefined;

  protected limit({ timeout = Infinity, signal }: WaitOptions): void {
    if (signal?.aborted) {
      this.refuse('cancel', cancellationFor(signal.reason));
      return;
    }
    this.signal = signal;
    if (signal) linkSignal(signal, this);
    if (timeout === Infinity) return;
    this.deadline = this.owner.runtime.clock.after(timeout, () => {
      this.step('fault', new TimeoutError(`"${this.name}" waited longer than its timeout of ${timeout} ms.`));
    });
    this.owner.runtime.probe?.timed(this.deadline, this.name, timeout);
  }

  protected override release(): void {
    this.deadline?.cancel();
    if (this.signal) unlinkSignal(this.signal, this);
  }
}
