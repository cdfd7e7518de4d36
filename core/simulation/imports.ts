// The module of a `fromModule` job is imported for real, while the run stands still. Each run does so as if it were
// the first, so that a module which is there already changes no schedule.

import { useOwnToolchain } from '../loading/import-module.js';
import { loadJob } from '../loading/load-job.js';
import type { JobDefinition, LoadedJob } from '../threads/job.js';
import { type Place, places } from './place.js';

const REAL: Place = { timers: undefined, senses: undefined, isReal: true };
const loads = new WeakMap<JobDefinition, Promise<LoadedJob | Error>>();

function load({ url, name }: JobDefinition): Promise<LoadedJob | Error> {
  useOwnToolchain();
  return loadJob(url, name).catch((error: Error) => error);
}

/** The jobs that one run has had to load. */
export class Imports {
  /** From the first need of a job until the next step. Threads claim nothing meanwhile. */
  isPending = false;
  private readonly jobs = new Map<JobDefinition, LoadedJob | Error | undefined>();

  /** `hold` stops the run until its result is called. */
  constructor(private readonly hold: () => () => void) {}

  need(job: JobDefinition): void {
    if (job.body || this.jobs.has(job)) return;
    this.jobs.set(job, undefined);
    this.isPending = true;
    const resume = this.hold();
    if (!loads.has(job)) loads.set(job, places.run(REAL, load, job));
    void loads.get(job)?.then((loaded) => {
      this.jobs.set(job, loaded);
      resume();
    });
  }

  /** A job that was needed, with its body, or why it has none. */
  get(job: JobDefinition): LoadedJob | Error {
    return this.jobs.get(job) ?? (job as LoadedJob);
  }
}
