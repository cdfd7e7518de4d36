import { type MessagePort, workerData } from 'node:worker_threads';
import { hrtime } from '../../time/real-time.js';

/** All that joins a dispatcher to one thread. The thread gets it as `workerData.callboard`. */
export interface Channel {
  readonly tickets: SharedArrayBuffer;
  readonly threadWakeup: SharedArrayBuffer;
  readonly dispatcherWakeup: SharedArrayBuffer;
  /** Jobs, which the thread reads only when it is free. */
  readonly offers: SharedArrayBuffer;
  /** Messages for the running job, which must not wait behind offers. */
  readonly control: SharedArrayBuffer;
  readonly reports: SharedArrayBuffer;
  /** Carries the large offers one way and the large reports the other. */
  readonly port: MessagePort;
  readonly controlPort: MessagePort;
  /** Carries nothing, and closes when the thread dies. */
  readonly lifeline: MessagePort;
}

/** The kinds of message to a thread. */
export const Order = {
  /** The `Terms` of all offers from here on. */
  Terms: 0,
  Offer: 1,
  Cancel: 2,
  Message: 3,
} as const;

/** The kinds of message from a thread that concern no job. They go on from `Report`. */
export const Notice = {
  Stdout: 16,
  Stderr: 17,
  /** The error that is about to end the thread. */
  Uncaught: 18,
  /** The code that it is exiting with. */
  Exit: 19,
} as const;

/** What an offer needs besides its input. */
export interface Terms {
  readonly url: string;
  readonly name: string;
  readonly attempt: number;
  readonly timeout: number | undefined;
  readonly buffer: number;
  readonly idempotencyKey?: string | undefined;
  readonly traceparent?: string | undefined;
}

/** Whether this code runs on a thread that a dispatcher started. */
export const isJobThread: boolean = typeof workerData === 'object' && !!workerData?.callboard;

/** Milliseconds on a scale that all threads share. */
export function sharedTime(): number {
  const [seconds, nanoseconds] = hrtime();
  return seconds * 1e3 + nanoseconds / 1e6;
}
