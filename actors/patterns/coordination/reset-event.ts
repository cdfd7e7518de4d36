import { check, type Refund, type Scope, type Task, type WaitOptions } from '../../../core/index.js';
import { Line, NAME_CHECKS, type Named, titleOf, type Waiter } from './waiter.js';

/** A flag that tasks wait for. */
export interface ResetEvent {
  readonly isSet: boolean;
  set(): void;
  reset(): void;
  /** Waits until it is set, as a task of `scope`. */
  wait(scope: Scope, options?: WaitOptions): Task<void>;
}

/** The options of a reset event. */
export interface ResetEventOptions extends Named {
  /** Whether it begins set. Default: false. */
  set?: boolean | undefined;
}

const CHECKS = { ...NAME_CHECKS, set: check.boolean };

function createEvent(isAuto: boolean, options: ResetEventOptions | undefined): ResetEvent {
  check.options(options, CHECKS);
  let isSet = options?.set ?? false;
  /** A wait that has passed carries this count, so that it does not give back what a later `reset()` would have cleared. */
  let resets = 0;
  /** The loser that set it again, until another wait passes. */
  let setter: object | undefined;
  const giveBack = (waiter: Waiter<void, number>): Refund | undefined => {
    if (isSet || waiter.cargo !== resets) return undefined;
    isSet = true;
    setter = waiter;
    serve();
    return { isAvailable: () => isSet && setter === waiter, retake: () => void (isSet = false) };
  };
  const line = new Line<void, number>(titleOf('event', options), () => 'is never set', isAuto ? giveBack : undefined);
  const serve = (): void => {
    if (!isSet || line.size === 0) return;
    isSet = !isAuto;
    setter = undefined;
    // All are chosen first, so that a listener's reset() cannot strand some of them.
    const chosen = Array.from({ length: isAuto ? 1 : line.size }, () => line.peek()?.choose());
    for (const waiter of chosen) if (waiter) waiter.cargo = resets;
    for (const waiter of chosen) waiter?.serve();
  };
  return {
    get isSet() {
      return isSet;
    },
    set() {
      isSet = true;
      serve();
    },
    reset() {
      isSet = false;
      resets++;
    },
    wait(scope, waitOptions) {
      const waiter = line.join(scope, waitOptions, resets);
      serve();
      return waiter;
    },
  };
}

/** Makes an event that lets every task through, from `set()` until `reset()`. */
export function createManualResetEvent(options?: ResetEventOptions): ResetEvent {
  return createEvent(false, options);
}

/** Makes an event that lets one task through, the first to wait, and then resets itself. */
export function createAutoResetEvent(options?: ResetEventOptions): ResetEvent {
  return createEvent(true, options);
}
