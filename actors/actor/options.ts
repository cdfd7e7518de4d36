import { check, checkIsolation, type Isolation } from '../../core/index.js';
import { CHILD_CHECKS, type ChildOptions } from '../supervision/member.js';

/** The options of `spawn` for an actor. */
export interface ActorOptions extends ChildOptions {
  /** `'dedicated'` for a thread of its own; actors with any other name share one. Default: this event loop. */
  thread?: 'dedicated' | (string & {}) | undefined;
  /** Whether its thread is a child process. With no `thread`, it gets a dedicated one. Default: as for the dispatcher. */
  isolation?: Isolation | undefined;
  /** What a handler's throw does to the actor. Default: `'fault'`. */
  onError?: 'fault' | 'resume' | undefined;
  /** The most messages that may wait. Default: 2^20. */
  mailbox?: number | undefined;
  /** What a full mailbox does: make the sender fail, or drop a message as a dead letter. Default: `'refuse'`. */
  overflow?: 'refuse' | 'drop-newest' | 'drop-oldest' | undefined;
  /** The longest that one message may take. Then the actor faults, and its thread is terminated. Default: no limit. */
  watchdog?: number | undefined;
}

/** The options of `spawnPool`. The others apply to each member. */
export interface PoolOptions extends ActorOptions {
  /** How many actors. */
  size: number;
  /** Gets a message's arguments. Messages with equal keys go to one member. Default: the least busy gets it. */
  key?: ((...args: never[]) => string | number) | undefined;
}

export const ACTOR_CHECKS = {
  ...CHILD_CHECKS,
  thread: check.that("'dedicated' or the name of a thread", (value) => typeof value === 'string' && value !== ''),
  isolation: checkIsolation,
  onError: check.oneOf('fault', 'resume'),
  mailbox: check.limit,
  overflow: check.oneOf('refuse', 'drop-newest', 'drop-oldest'),
  watchdog: check.number('a time in milliseconds above 0', (ms) => ms > 0),
};

export const POOL_CHECKS = { ...ACTOR_CHECKS, size: check.count(1), key: check.callable };
