// The options of an engine's calls, and their checks.

import { check, mustBe, show, type TaskState } from '../../core/index.js';
import { checkName } from './engine/definition.js';
import type { RunListing } from './run.js';

/** A `pg` client, on the store's database and inside a transaction of the caller's. */
type Transaction = { query(text: string, values?: never[]): PromiseLike<unknown> };

/** The options of `engine.start`. */
export interface StartOptions {
  /** Starting the same id again gives the same run. Default: a random one. */
  id?: string | undefined;
  /** It starts no sooner than this many milliseconds from now. Default: 0. */
  delay?: number | undefined;
  /** Among runs that wait to start, higher goes first. Default: 0. */
  priority?: number | undefined;
  /** From its start. Then it is cancelled, undone, and faulted with `ERR_TIMEOUT`. Default: no limit. */
  timeout?: number | undefined;
  /** Text to find it by. */
  tags?: Readonly<Record<string, string>> | undefined;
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

const TAGS = { most: 32, name: 128, value: 512 };

/** Not `checkName`: the id of a scheduled run is longer than its schedule's name. */
export function checkId(id: unknown, name: string): void {
  if (typeof id !== 'string' || !id.isWellFormed()) throw new TypeError(mustBe(name, "a run's id", id));
}

export function checkType(type: string): void {
  checkName(type, 'type');
  if (/^(xstate|callboard)\./.test(type))
    throw new TypeError(mustBe('type', 'outside "xstate." and "callboard."', type));
}

function checkTags(tags: unknown, name: string): void {
  if (Object.prototype.toString.call(tags) !== '[object Object]')
    throw new TypeError(mustBe(name, 'an object of strings', tags));
  const entries = Object.entries(tags as object);
  if (entries.length > TAGS.most)
    throw new RangeError(`"${name}" has ${entries.length} tags, but a run may have ${TAGS.most}.`);
  for (const [tag, value] of entries) {
    if (tag === '' || tag.length > TAGS.name || !tag.isWellFormed())
      throw new TypeError(
        `"${name}" has ${show(tag)}, but a tag's name must have 1 to ${TAGS.name} characters, in well-formed Unicode.`,
      );
    if (typeof value !== 'string' || value.length > TAGS.value || !value.isWellFormed())
      throw new TypeError(
        mustBe(`${name}.${tag}`, `a string of up to ${TAGS.value} characters, in well-formed Unicode`, value),
      );
  }
}

/** Unlike other checks, it never quotes the value, which has the password. */
function checkTransaction(value: unknown, name: string): void {
  if (typeof Object(value).query !== 'function')
    throw new TypeError(`"${name}" must be a pg client, inside a transaction.`);
}

export const START_CHECKS = {
  id: checkName,
  delay: check.number('a finite time in milliseconds, 0 or more', (ms) => ms >= 0 && ms <= Number.MAX_SAFE_INTEGER),
  priority: check.number('a finite number', Number.isFinite),
  timeout: check.time,
  tags: checkTags,
  transaction: checkTransaction,
};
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
