// The entry of 'callboard/cluster'.

export { NotStorableError } from '../encoding/errors.js';
export { type ClassOptions, registerClass } from '../encoding/register-class.js';
export { type Cluster, type ClusterOptions, connectCluster, type RemoteOptions } from './cluster.js';
export { ClusterError, JobLostError } from './errors.js';
export { type JobServer, type ServeOptions, serveJobs } from './server.js';
