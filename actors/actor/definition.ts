import type { AnyStateMachine } from 'xstate';
import { check, moduleUrl, mustBe, type Task, type TaskContext } from '../../core/index.js';
import type { ActorRef } from './ref.js';

/** The methods of an actor whose type is not known. */
export type UnknownMethods = Record<string, (...args: unknown[]) => unknown>;

/**
 * The scope of one life of an actor: what it starts here ends with that life. `attempt` counts lives.
 * `Self` types `self`, for a factory that names its own methods.
 */
export interface ActorContext<Self = UnknownMethods> extends TaskContext {
  /** The W3C `traceparent` of the span of the message being handled, while telemetry is on. */
  readonly traceparent: string | undefined;
  /** The actor's own ref. */
  readonly self: ActorRef<Self>;
  /** Adds a clean-up for the end of this life, however it comes. The last one added runs first. */
  onStop(cleanUp: () => unknown): void;
  /** Calls back, in turn with messages, once `other` has ended for good. Returns a function that stops watching. */
  watch<T>(other: { readonly task: Task<T> }, callback: (ended: Task<T>) => unknown): () => void;
  /** Ends this life normally, after the current message. A supervisor restarts a permanent child. */
  stop(): void;
}

declare const signature: unique symbol;

/** An actor that a thread can find by module and name. */
export interface ActorDefinition<I, Methods> {
  readonly url: string;
  readonly name: string;
  /** Exists for the type checker only. */
  readonly [signature]: (input: I) => Methods;
}

/** An XState machine that a thread can find by module and name. */
export interface StatechartDefinition<Machine extends AnyStateMachine> {
  readonly url: string;
  readonly name: string;
  readonly machine: Machine;
}

export type Factory = (input: unknown, ctx: ActorContext) => unknown;

/** A definition as the inside sees it. It has a factory or a machine. */
export interface Definition {
  readonly url: string;
  readonly name: string;
  readonly factory?: Factory;
  readonly machine?: AnyStateMachine;
}

// A thread may load another copy of this package, so definitions are known by a mark and not by a class.
const ACTOR = Symbol.for('callboard.actor');

export function isDefinition(value: unknown): value is Definition {
  return typeof value === 'object' && value !== null && ACTOR in value;
}

/** Not `instanceof`: the application may have a copy of XState of its own. */
export function isMachine(value: unknown): value is AnyStateMachine {
  return typeof (value as AnyStateMachine | null)?.resolveState === 'function';
}

/** Describes an actor that runs an XState machine. To run on a thread, the module at `url` must export it. */
export function defineActor<Machine extends AnyStateMachine>(
  url: string | URL,
  name: string,
  machine: Machine,
): StatechartDefinition<Machine>;
/** Describes an actor. `factory` begins each life, and returns the methods that handle messages. */
export function defineActor<I = undefined, Methods extends object = object, Self = UnknownMethods>(
  url: string | URL,
  name: string,
  factory: (input: I, ctx: ActorContext<Self>) => Methods | PromiseLike<Methods>,
): ActorDefinition<I, Methods>;
export function defineActor(url: string | URL, name: string, behaviour: unknown): object {
  const identity = { url: moduleUrl(url, defineActor), name, [ACTOR]: true };
  check.string(name, 'name');
  if (isMachine(behaviour)) return Object.freeze({ ...identity, machine: behaviour });
  if (typeof behaviour === 'function') return Object.freeze({ ...identity, factory: behaviour });
  throw new TypeError(mustBe('factory', 'a function or an XState machine', behaviour));
}
