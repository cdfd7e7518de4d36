import { isMainThread, workerData } from 'node:worker_threads';

/** The argument that a child process is started with. In the environment, its own children would inherit it. */
export const PROCESS_MARK = 'callboard-worker';

/** Whether this code runs on the main thread of a process that a dispatcher started. */
export const isJobProcess: boolean = isMainThread && process.argv[1] === PROCESS_MARK;

// `fromModule` replaces `workerData`, and another copy of this package may load after that.
const THREAD_MARK = Symbol.for('callboard.thread');
if (typeof workerData === 'object' && workerData?.callboard) Reflect.set(globalThis, THREAD_MARK, true);

/** Whether this code runs on a thread, or in a process, that a dispatcher started. */
export const isJobThread: boolean = isJobProcess || THREAD_MARK in globalThis;
