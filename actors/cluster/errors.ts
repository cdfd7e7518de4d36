import { CallboardError, registerOwnErrors } from '../../core/index.js';

/** The server that holds the queues cannot be reached or used. */
export class ClusterError extends CallboardError {
  readonly code = 'ERR_CLUSTER';
}

/** A remote job will give no outcome: too many nodes died under it, or it is gone from its queue. */
export class JobLostError extends CallboardError {
  readonly code = 'ERR_JOB_LOST';
}

registerOwnErrors({ ClusterError, JobLostError });
