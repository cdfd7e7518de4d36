import { check, type Job, type JobDefinition, readJob, type Scope, scopeNode, type Task } from '../../core/index.js';
import { readUrl, refuseSimulation } from './broker.js';
import { JobNode } from './job-node.js';

/** The options of `serveJobs`. */
export interface ServeOptions {
  /** A `postgres://`, `redis://` or `rediss://` URL. */
  url: string;
  /** All that this node runs. Clients ask for them by name. */
  jobs: readonly Job<never, unknown>[];
  /** The most jobs of one name that this node holds at a time. Default: the dispatcher's `threads`. */
  concurrency?: number | undefined;
  /** How long the jobs of a node that has died wait for another. Default: 15,000. */
  lease?: number | undefined;
}

/** Runs the jobs that clients send on this node's threads. It is a daemon of its scope. */
export interface JobServer extends AsyncDisposable {
  /** Cancelling it cancels the jobs in progress, and hands them to other nodes. */
  readonly task: Task<void>;
  /** Takes no new jobs, waits for those in progress, and disconnects. */
  close(): Promise<void>;
}

const CHECKS = {
  url: readUrl,
  jobs: check.that('an array of at least one job', (value) => Array.isArray(value) && value.length > 0),
  concurrency: check.count(1),
  lease: check.number(
    'a whole number of milliseconds from 100 to 2^31 - 1',
    (ms) => Number.isInteger(ms) && ms >= 100 && ms < 2 ** 31,
  ),
};

function readJobs(given: readonly unknown[]): JobDefinition[] {
  CHECKS.jobs(given, 'jobs');
  const jobs = [...new Set(given.map((job, index) => readJob(job, `jobs[${index}]`)))];
  for (const job of jobs) {
    if (job.isGenerator) throw new TypeError(`"jobs" has a generator: "${job.name}" cannot run remotely.`);
    if (jobs.some((other) => other !== job && other.name === job.name)) {
      throw new TypeError(`"jobs" has two named "${job.name}". Rename one.`);
    }
  }
  return jobs;
}

/** Connects to the queues at `url`, making them if there are none, and begins to take jobs. */
export function serveJobs(scope: Scope, options: ServeOptions): Promise<JobServer> {
  const owner = scopeNode(scope);
  const url = readUrl(options?.url);
  check.options(options, CHECKS);
  const jobs = readJobs(options.jobs);
  refuseSimulation(owner);
  const { concurrency = owner.runtime.pool.options.threads, lease = 15_000 } = options;
  const { task, close, opened } = new JobNode(owner, { url, jobs, concurrency, lease }).daemon;
  return opened.then(() => ({ task, close, [Symbol.asyncDispose]: close }));
}
