// The options of an engine's calls, and their checks.

import { check, type TaskState } from '../../core/index.js';
import { checkId, checkName } from './engine/definition.js';
import { checkTags, RUN_OPTION_CHECKS, type RunOptions } from './engine/new-run.js';
import type { RunListing } from './run.js';

/** A `pg` client, on the store's database and inside a transaction of the caller's. */
type Transaction = { query(text: string, values?: never[]): PromiseLike<unknown> };

/** The options of `engine.start`. */
export interface StartOptions extends RunOptions {
  /** On PostgreSQL, a client in your own transaction. The run exists if and only if that commits. */
  transaction?: Transaction | undefined;
}

/** The options of `engine.send`. */
export interface SendOptions {
  /** Sends to one run with the same key are delivered once, for as long as the run is kept. */
  idempotencyKey?: string | undefined;
  /** On PostgreSQL, a client in your own transaction. The message exists if and only if that commits. */
  transaction?: Transaction | undefined;
}

/** The options of `engine.ask`. */
export interface AskOptions {
  /** Asks of one run with the same key are delivered once, and get the same answer. */
  idempotencyKey?: string | undefined;
  /** The longest wait for the answer. The ask itself stays. Default: no limit. */
  timeout?: number | undefined;
}

/** The options of `engine.list`. */
export interface ListOptions {
  workflow?: string | undefined;
  state?: TaskState | undefined;
  /** Only the children of this run. */
  parent?: string | undefined;
  /** Only runs that have all of these. */
  tags?: Readonly<Record<string, string>> | undefined;
  /** The last run of the page before. */
  after?: Pick<RunListing, 'id' | 'createdAt'> | undefined;
  /** Default: 100. */
  limit?: number | undefined;
}

/** Unlike other checks, it never quotes the value, which has the password. */
function checkTransaction(value: unknown, name: string): void {
  if (typeof Object(value).query !== 'function')
    throw new TypeError(`"${name}" must be a pg client, inside a transaction.`);
}

export const START_CHECKS = { ...RUN_OPTION_CHECKS, transaction: checkTransaction };
export const SEND_CHECKS = { idempotencyKey: checkName, transaction: checkTransaction };
export const ASK_CHECKS = { idempotencyKey: checkName, timeout: check.time };
export const LIST_CHECKS = {
  workflow: checkName,
  state: check.oneOf('pending', 'running', 'completed', 'faulted', 'cancelled'),
  parent: checkId,
  tags: checkTags,
  after: check.that(
    'a run from list()',
    (value) => typeof Object(value).id === 'string' && Number.isFinite(Object(value).createdAt),
  ),
  limit: check.count(1),
};
