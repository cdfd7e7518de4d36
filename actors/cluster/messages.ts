// What clients and nodes tell each other. A value is always the text that a workflow store would keep.
//
// One attempt of a task is one BullMQ job, in the queue of that job's name. However the attempt ends, BullMQ
// completes the job with an outcome, which stays there until the client removes it. A cancel is written into the
// job. Those two are the record; notes and signals only bring the news sooner, and may be lost.

import { createHash } from 'node:crypto';

/** The data of a BullMQ job. */
export type Order = { inbox: string; terms: string; input: string } | { cancel: 'cancel' | 'kill' };

/** How the node is to run an attempt. */
export interface Terms {
  readonly attempt: number;
  readonly maxValueSize: number;
  /** Those of the client's span, if it has telemetry on. */
  readonly traceparent?: string | undefined;
  readonly tracestate?: string | undefined;
  readonly options: {
    name: string | undefined;
    priority: number | undefined;
    timeout: number | undefined;
    grace: number | undefined;
  };
}

/** An attempt that has `failed` is never retried. */
export type Outcome = [ending: 'returned' | 'threw' | 'failed', value: string] | [ending: 'cancelled'];

/** From a node to the inbox of a client. */
export type Note =
  [id: string, kind: 'started'] | [id: string, kind: 'progress', value: string] | [id: string, ...Outcome];

/** The channel on which clients name the jobs that they have cancelled. */
export const CANCELS = 'callboard_cancels';
/** How often, in milliseconds, each side reads the record in case news was lost. */
export const POLL = 1_000;
/** How long an outcome or a note that nobody collects is kept. */
export const RETENTION = 24 * 60 * 60 * 1_000;
/** How many nodes may die under one attempt before it is taken to be the cause. */
export const MOST_DELIVERIES = 3;

/** PostgreSQL indexes a queue's name with a job's id, in at most 2,704 bytes. */
const LONGEST_QUEUE = 2_600;

/** BullMQ forbids an empty name and a colon. A name that is too long, or has half a character, goes by its hash. */
export function queueOf(job: string): string {
  const name = job.isWellFormed() ? `job-${encodeURIComponent(job)}` : undefined;
  if (name && name.length <= LONGEST_QUEUE) return name;
  return `hash-${createHash('sha256').update(job, 'utf16le').digest('hex')}`;
}

/** What BullMQ's `isFinished` says of a job. */
export const Status = { Missing: -1, Unfinished: 0, Completed: 1, Failed: 2 } as const;
