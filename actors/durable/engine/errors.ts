import { CallboardError, registerOwnErrors } from '../../../core/index.js';

/** The engine was not opened with that workflow. */
export class UnknownWorkflowError extends CallboardError {
  readonly code = 'ERR_UNKNOWN_WORKFLOW';
}

/** The store has no run with that id. */
export class UnknownRunError extends CallboardError {
  readonly code = 'ERR_UNKNOWN_RUN';
}

/** The id belongs to a run of another workflow, or the run is in the wrong state for the request. */
export class RunConflictError extends CallboardError {
  readonly code = 'ERR_RUN_CONFLICT';
}

/** A run's owner has died too many times in a row, so the run is taken to be the cause. */
export class TakeoverLimitError extends CallboardError {
  readonly code = 'ERR_TAKEOVER_LIMIT';
}

/** How every error that keeps a run goes on. */
export const KEPT_ADVICE =
  'The run is kept. Fix the code, or restore it and put the change in a new version, or end the run with kill().';

registerOwnErrors({ UnknownWorkflowError, UnknownRunError, RunConflictError, TakeoverLimitError });
