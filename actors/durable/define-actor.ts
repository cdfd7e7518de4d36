import { check, mustBe, warnOnce } from '../../core/index.js';
import { encode } from '../encoding/values.js';
import type { DurableActorContext } from './actor/actor-context.js';
import { ActorDriver } from './actor/actor-driver.js';
import { Behaviour, type Factory } from './actor/behaviour.js';
import { findLostVariable } from './actor/lost-variable.js';
import { checkState } from './actor/snapshot.js';
import { checkActorName, DEFAULT_MAILBOX, type DurableActor } from './engine/address.js';
import { Definition, type DriverFactory } from './engine/definition.js';
import { workflowOf } from './store/actor-store.js';

/** The options of `defineDurableActor`. */
export interface DurableActorOptions<State, Old = State> {
  /** Raise it when the shape of the state changes. No node opens a state that is newer than its code. Default: 1. */
  version?: number | undefined;
  /** Gives today's state for one of version `from`. It runs once for each key, on first use. Give `old` its type. */
  migrate?(old: Old, from: number): State | PromiseLike<State>;
  /** A key that has handled no message for this long, and has no timer, is deleted. Default: never. */
  expireAfter?: number | undefined;
  /** A caller gets `ERR_MAILBOX_FULL` if this many messages wait for one key. Default: 131,072. */
  mailbox?: number | undefined;
}

const CHECKS = {
  version: check.safeCount(1),
  migrate: check.callable,
  expireAfter: check.number('a time in milliseconds above 0', (ms) => ms > 0),
  mailbox: check.limit,
};

/** Describes an actor for each key. `factory` makes the methods for a key's state, which they change in place. */
export function defineDurableActor<State extends object, Methods extends object, Old = State>(
  name: string,
  initial: State,
  factory: (state: State, ctx: DurableActorContext) => Methods,
  options?: DurableActorOptions<NoInfer<State>, Old>,
): DurableActor<State, Awaited<Methods>> {
  checkActorName(name, 'name');
  checkState(initial, 'initial');
  check.callable(factory, 'factory');
  check.options(options, CHECKS);
  if (options?.migrate && options.version === undefined)
    throw new TypeError(
      `The actor "${name}" has a "migrate" that would never run. Raise its "version" too, from 1 to 2.`,
    );
  const lost = findLostVariable(factory);
  if (lost)
    warnOnce(
      `The actor "${name}" seems to assign to the variable "${lost}", which is new for each message and is not stored. Change the fields of its state, as in state.count += 1 or with Object.assign.`,
    );
  const { version = 1, migrate, expireAfter = Infinity, mailbox = DEFAULT_MAILBOX } = options ?? {};
  const stored = encode(initial, Infinity, `The initial state of "${name}"`);
  const most = Math.min(mailbox, Number.MAX_SAFE_INTEGER);
  const fields = Object.getPrototypeOf(initial) === Object.prototype ? Object.keys(initial) : [];
  const behaviour = new Behaviour(name, version, most, stored, fields, factory as Factory, migrate, expireAfter);
  return Object.freeze(behaviour) as unknown as DurableActor<State, Awaited<Methods>>;
}

/** The actor as the engine sees it. */
export function readActor(actor: unknown, name: string): Definition {
  if (!(actor instanceof Behaviour)) throw new TypeError(mustBe(name, 'made by defineDurableActor', actor));
  const createDriver: DriverFactory = (claim) => new ActorDriver(claim, actor);
  // It has no history that new code could fail to fit.
  return new Definition(workflowOf(actor.name), 1, createDriver, () => {}, undefined, '', actor);
}
