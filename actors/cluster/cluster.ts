import {
  check,
  DISPATCH_CHECKS,
  type DispatchOptions,
  type Job,
  readJob,
  readOptions,
  type Scope,
  scopeNode,
  type Task,
} from '../../core/index.js';
import { DEFAULT_MAX_SIZE } from '../encoding/values.js';
import { readUrl, refuseSimulation } from './broker.js';
import { Client } from './client.js';

/** The options of `connectCluster`. */
export interface ClusterOptions {
  /** A `postgres://`, `redis://` or `rediss://` URL. */
  url: string;
  /** The most bytes in one input, result or progress value. Default: 8 MiB. */
  maxValueSize?: number | undefined;
}

/** The options of `cluster.dispatch`, as for a local one. `priority` is a whole number within a million of 0. */
export type RemoteOptions = Pick<
  DispatchOptions,
  'name' | 'priority' | 'retry' | 'timeout' | 'grace' | 'signal' | 'lane' | 'shield'
>;

/** Sends jobs to the nodes that serve them. It is a daemon of its scope. */
export interface Cluster extends AsyncDisposable {
  /** Cancelling it cancels the jobs in progress. */
  readonly task: Task<void>;
  /** Runs the job, at least once, on a node that has one of that name. The task is a child of the cluster's scope. */
  dispatch<I, O>(job: Job<I, O>, input: NoInfer<I>, options?: RemoteOptions): Task<O>;
  dispatch<O>(job: Job<undefined, O>): Task<O>;
  /** Takes no new jobs, waits for those in progress, and disconnects. */
  close(): Promise<void>;
}

const { name, retry, timeout, grace, signal, lane, shield } = DISPATCH_CHECKS;
const priority = check.number(
  'a whole number from -1,000,000 to 1,000,000',
  (n) => Number.isInteger(n) && Math.abs(n) <= 1e6,
);
const REMOTE_CHECKS = { name, priority, retry, timeout, grace, signal, lane, shield };
const CHECKS = { url: readUrl, maxValueSize: check.count(1) };

/** Connects to the queues at `url`, making them if there are none. */
export function connectCluster(scope: Scope, options: ClusterOptions): Promise<Cluster> {
  const owner = scopeNode(scope);
  const url = readUrl(options?.url);
  check.options(options, CHECKS);
  refuseSimulation(owner);
  const client = new Client(owner, url, options.maxValueSize ?? DEFAULT_MAX_SIZE);
  const { task, close, opened } = client.daemon;

  function dispatch<O>(job: unknown, input?: unknown, given?: RemoteOptions): Task<O> {
    const definition = readJob(job);
    if (definition.isGenerator) throw new TypeError(`"job" is a generator: "${definition.name}" cannot run remotely.`);
    return client.dispatch(definition.name, input, readOptions(given, REMOTE_CHECKS));
  }

  return opened.then(() => ({ task, dispatch, close, [Symbol.asyncDispose]: close }));
}
