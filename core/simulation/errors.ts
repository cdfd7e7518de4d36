import { CallboardError } from '../task/errors.js';

/** A simulated run took more than `maxSteps`. */
export class StepLimitError extends CallboardError {
  override readonly name = 'StepLimitError';
  readonly code = 'ERR_STEP_LIMIT';
}

/** A fault that the simulation was asked to inject. */
export class InjectedError extends CallboardError {
  override readonly name = 'InjectedError';
  readonly code = 'ERR_INJECTED';
}

/** `explore` found a schedule that breaks the scenario. `cause` is what went wrong in it. */
export class ExplorationError extends CallboardError {
  override readonly name = 'ExplorationError';
  readonly code = 'ERR_EXPLORATION';

  constructor(
    message: string,
    cause: unknown,
    /** What happened, a line for each event. */
    readonly trace: string,
    /** Repeats the run as `explore(scenario, { replay })`. */
    readonly replay: string,
  ) {
    super(message, { cause });
    // The message has it already, and an error is printed with its enumerable properties.
    Object.defineProperty(this, 'trace', { enumerable: false });
  }
}
