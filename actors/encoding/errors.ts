import { CallboardError, registerOwnErrors } from '../../core/index.js';

/** A value has no stored form, or that is over `maxValueSize`. */
export class NotStorableError extends CallboardError {
  readonly code = 'ERR_NOT_STORABLE';
}

/** The store cannot be opened, read or written. */
export class StoreError extends CallboardError {
  readonly code = 'ERR_STORE';
}

registerOwnErrors({ NotStorableError, StoreError });
