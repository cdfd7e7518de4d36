import { CallboardError, registerError } from '../../core/index.js';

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

/** A value has no stored form, or that is over `maxValueSize`. */
export class NotStorableError extends CallboardError {
  readonly code = 'ERR_NOT_STORABLE';
}

/** The store cannot be opened, read or written. */
export class StoreError extends CallboardError {
  readonly code = 'ERR_STORE';
}

/** A run's owner has died too many times in a row, so the run is taken to be the cause. */
export class TakeoverLimitError extends CallboardError {
  readonly code = 'ERR_TAKEOVER_LIMIT';
}

const classes = {
  UnknownWorkflowError,
  UnknownRunError,
  RunConflictError,
  NotStorableError,
  StoreError,
  TakeoverLimitError,
};
for (const [value, errorClass] of Object.entries(classes)) {
  Object.defineProperty(errorClass.prototype, 'name', { value, writable: true, configurable: true });
  registerError(errorClass);
}
