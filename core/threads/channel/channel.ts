import type { MessagePort } from 'node:worker_threads';
import type { Toolchain } from '../../loading/toolchain.js';
import { hrtime } from '../../time/real-time.js';
import type { ThreadSetup } from '../thread.js';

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
  /** The first two messages: the `threadData`, and then the `Briefing`. */
  Data: 4,
  Briefing: 5,
  Close: 6,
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

/** What a thread is told when it starts. */
export interface Briefing extends Pick<ThreadSetup, 'env' | 'recycle' | 'preload' | 'workerId'> {
  readonly toolchain: Toolchain | undefined;
}

/** One of the two queues of messages to a thread. After `next()`, the message is in the fields. */
export interface Inbox {
  readonly hasMore: boolean;
  readonly kind: number;
  readonly ticket: number;
  /** Whether the value could not be rebuilt here. It is then the error that says why. */
  readonly broken: boolean;
  next(): boolean;
  take(): unknown;
}

/** Milliseconds on a scale that all threads share. */
export function sharedTime(): number {
  const [seconds, nanoseconds] = hrtime();
  return seconds * 1e3 + nanoseconds / 1e6;
}
