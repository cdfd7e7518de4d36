import { isError } from '../realm.js';
import { show } from '../show.js';

/** Marks our errors in every copy of this package, so that they keep their class across threads. */
export const OWN_ERROR = Symbol.for('callboard.error');

/** The base of every error that Callboard raises, apart from `TypeError` and `RangeError`. */
export abstract class CallboardError extends Error {
  /** Names the kind of failure, and never changes. */
  abstract readonly code: string;
}
Object.defineProperty(CallboardError.prototype, OWN_ERROR, { value: true });

/** A task was cancelled. `cause` is the reason that was given, if any. */
export class CancelledError extends CallboardError {
  readonly code = 'ERR_CANCELLED';
}

/** A time limit passed. */
export class TimeoutError extends CallboardError {
  readonly code = 'ERR_TIMEOUT';
}

/** The thread or process died under a job. `cause` is the uncaught error, if there was one. */
export class ThreadCrashedError extends CallboardError {
  readonly code = 'ERR_THREAD_CRASHED';
  /** What ended it, if it was a process: one of these two. */
  declare readonly signal?: string;
  declare readonly exitCode?: number;
}

/** A thread could not import a job's module, or did not find the job in it. */
export class JobLoadError extends CallboardError {
  readonly code = 'ERR_JOB_LOAD';
}

/** A value cannot cross between threads. */
export class NotCloneableError extends CallboardError {
  readonly code = 'ERR_NOT_CLONEABLE';
}

/** `maxQueue` jobs were already waiting. */
export class QueueFullError extends CallboardError {
  readonly code = 'ERR_QUEUE_FULL';
}

/** Work was given to something that is closed or has ended. */
export class ClosedError extends CallboardError {
  readonly code = 'ERR_CLOSED';
}

/** An actor's mailbox had no room for a message. */
export class MailboxFullError extends CallboardError {
  readonly code = 'ERR_MAILBOX_FULL';
}

/** An actor stopped before it had handled a message. `cause` is its fault, if it had one. */
export class ActorStoppedError extends CallboardError {
  readonly code = 'ERR_ACTOR_STOPPED';
}

/** A supervisor's children needed too many restarts. `cause` is the last fault. */
export class RestartLimitError extends CallboardError {
  readonly code = 'ERR_RESTART_LIMIT';
}

/** Something that does one thing at a time was started again. */
export class BusyError extends CallboardError {
  readonly code = 'ERR_BUSY';
}

/** A wait can never end. */
export class DeadlockError extends CallboardError {
  readonly code = 'ERR_DEADLOCK';
}

/** Code that must do the same each time it is run has not, or has used something that need not. */
export class NondeterminismError extends CallboardError {
  readonly code = 'ERR_NONDETERMINISM';
}

/** Our error classes by the `name` of their instances. */
export const ownErrors: Record<string, { prototype: Error }> = {
  AbortError: CancelledError,
  TimeoutError,
  ThreadCrashedError,
  JobLoadError,
  NotCloneableError,
  QueueFullError,
  ClosedError,
  MailboxFullError,
  ActorStoppedError,
  RestartLimitError,
  BusyError,
  DeadlockError,
  NondeterminismError,
};
// On the prototype, the name is already there when the stack's first line is written.
for (const [value, { prototype }] of Object.entries(ownErrors)) {
  Object.defineProperty(prototype, 'name', { value, writable: true, configurable: true });
}

/** What a thrown value says, for use inside another message. */
export function messageOf(thrown: unknown): string {
  if (typeof thrown === 'string') return thrown;
  return isError(thrown) ? String(thrown.message) : show(thrown);
}

/** The same crash in other words. */
export function rewordCrash(crash: Error, message: string): ThreadCrashedError {
  const error = new ThreadCrashedError(message, crash.cause === undefined ? undefined : { cause: crash.cause });
  const { signal, exitCode } = crash as ThreadCrashedError;
  return Object.assign(error, signal && { signal }, exitCode !== undefined && { exitCode });
}

/** The error that carries a request to cancel. */
export function cancellationFor(reason: unknown): CancelledError {
  if (reason instanceof CancelledError) return reason;
  if (reason === undefined) return new CancelledError('The task was cancelled.');
  return new CancelledError(`The task was cancelled: ${messageOf(reason)}`, { cause: reason });
}

/** Whether a body threw `cancellation`: itself, its reason, or an `AbortError` such as Node's own. */
export function isCancellation(thrown: unknown, cancellation: CancelledError): boolean {
  if (thrown === undefined || thrown === null) return false;
  return (thrown as Error).name === 'AbortError' || thrown === cancellation.cause;
}
