import { CallboardError, registerError } from '../../core/index.js';

/** The server that holds the queues cannot be reached or used. */
export class ClusterError extends CallboardError {
  readonly code = 'ERR_CLUSTER';
}

/** A remote job will give no outcome: too many nodes died under it, or it is gone from its queue. */
export class JobLostError extends CallboardError {
  readonly code = 'ERR_JOB_LOST';
}

for (const [value, errorClass] of Object.entries({ ClusterError, JobLostError })) {
  Object.defineProperty(errorClass.prototype, 'name', { value, writable: true, configurable: true });
  registerError(errorClass);
}
