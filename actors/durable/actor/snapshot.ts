// An actor's `snapshot` is a line of JSON, and then its state in stored form.

import { mustBe, warnOnce } from '../../../core/index.js';
import { StoreError } from '../../encoding/errors.js';
import { decode } from '../../encoding/values.js';
import type { Behaviour } from './behaviour.js';

/** A message to itself that waits for its time. */
export interface Timer {
  readonly name: string;
  readonly at: number;
  readonly type: string;
  readonly payload: string;
}

/** All that is stored of an actor but its mail. */
export interface Snapshot {
  readonly version: number;
  readonly state: string;
  /** The earliest first. */
  readonly timers: readonly Timer[];
  /** When it last handled a message, and the `expireAfter` of the code that did. */
  readonly expiry: readonly [since: number, after: number] | null;
}

export function writeSnapshot(snapshot: Snapshot | undefined): string | null {
  if (!snapshot) return null;
  const { state, ...head } = snapshot;
  return `${JSON.stringify(head)}\n${state}`;
}

export function readSnapshot(text: string | null): Snapshot | undefined {
  if (text === null) return undefined;
  const end = text.indexOf('\n');
  return { ...JSON.parse(text.slice(0, end)), state: text.slice(end + 1) };
}

/** When it is deleted. A timer keeps it alive, or that would be lost; and so does code with a longer `expireAfter`. */
export function expiryOf(snapshot: Snapshot | undefined, expireAfter: number): number {
  if (!snapshot?.expiry || snapshot.timers.length > 0) return Infinity;
  const [since, after] = snapshot.expiry;
  return since + Math.max(after, expireAfter);
}

export function checkState(state: unknown, name: string): asserts state is object {
  if (typeof state !== 'object' || state === null)
    throw new TypeError(mustBe(name, 'an object, such as { count: 0 }, so that a handler can change it', state));
}

/** A handler would meet `undefined` there, and might well store NaN. */
function warnOfMissingField(state: object, { name, fields }: Behaviour): object {
  const missing = fields.find((field) => !(field in state));
  if (missing !== undefined)
    warnOnce(
      `A stored state of "${name}" lacks the field "${missing}" of its initial state. If the field is new, raise "version" and add it in "migrate". If a handler deletes it, set it to undefined instead.`,
    );
  return state;
}

/** The state as this version of the code has it. */
export async function stateOf({ version, state }: Snapshot, behaviour: Behaviour): Promise<object> {
  const { name, migrate } = behaviour;
  if (version === behaviour.version) return warnOfMissingField(decode(state) as object, behaviour);
  const problem = `A state of "${name}" has version ${version}, and this code version ${behaviour.version}.`;
  if (version > behaviour.version) throw new StoreError(`${problem} Deploy the newer code here.`);
  if (!migrate) throw new TypeError(`${problem} Give the actor a "migrate" function.`);
  const migrated = await migrate(decode(state) as never, version);
  checkState(migrated, `the result of ${name}'s migrate`);
  return warnOfMissingField(migrated, behaviour);
}
