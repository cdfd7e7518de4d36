// How a durable actor is named and written to. The engine's handle, workflows and other actors all do that.

import { check, mustBe } from '../../../core/index.js';
import { encode } from '../../encoding/values.js';
import { type ActorPost, actorIdOf, workflowOf } from '../store/actor-store.js';
import { checkName } from './definition.js';

declare const signature: unique symbol;

/** An actor for each key, whose state and mail are in the engine's store. */
export interface DurableActor<State = unknown, Methods = unknown> {
  readonly name: string;
  readonly version: number;
  /** Exists for the type checker only. */
  readonly [signature]: () => [State, Methods];
}

/** The methods of an actor that is known by name alone. */
export type AnyMethods = Record<string, (...args: unknown[]) => unknown>;

/**
 * The actor's methods, each giving `Result`. It compares with `void`, for which TypeScript needs no return type. So a method
 * can return a call to itself.
 */
export type Tells<Methods, Result> = {
  readonly [Name in keyof Methods as Methods[Name] extends (...args: never[]) => void
    ? Name
    : never]: Methods[Name] extends (...args: infer Args) => void ? (...args: Args) => Result : never;
};

export const DEFAULT_MAILBOX = 2 ** 17;
/** How long the key of a message, and its reply, are kept. */
export const DAY = 86_400_000;
const LONGEST_ACTOR_NAME = 128;

export const checkActorName = check.that(
  `a string of 1 to ${LONGEST_ACTOR_NAME} characters, in well-formed Unicode and with no control character`,
  (value) => typeof value === 'string' && value.length <= LONGEST_ACTOR_NAME && /^[^\p{Cc}\p{Cs}]+$/u.test(value),
);

/** What a sender needs of an actor's definition. */
export class Addressee {
  constructor(
    readonly name: string,
    /** 0 for one that is known by name alone. */
    readonly version = 0,
    readonly mailbox = DEFAULT_MAILBOX,
  ) {}
}

/** What a message says besides its arguments. It is stored as the message's `type`. */
export interface Envelope {
  readonly method: string;
  /** The sender's `idempotencyKey`, or else one that no other message has. */
  readonly key: string;
  /** Of the definition that its sender had. */
  readonly version: number;
  /** How long its reply is kept. */
  readonly keep?: number | undefined;
  /** The run that waits for the reply, and by which name. */
  readonly caller?: ActorPost['caller'];
  /** Its sender's trace context. */
  readonly trace?: string | undefined;
}

/** One key of one actor. */
export class Address {
  readonly actor: Addressee;
  readonly id: string;

  constructor(
    actor: unknown,
    readonly key: string,
  ) {
    if (typeof actor === 'string') checkActorName(actor, 'actor');
    else if (!(actor instanceof Addressee))
      throw new TypeError(mustBe('actor', 'made by defineDurableActor, or its name', actor));
    checkName(key, 'key');
    this.actor = typeof actor === 'string' ? new Addressee(actor) : actor;
    this.id = actorIdOf(this.actor.name, key);
  }

  /** The arguments of a message, in stored form. */
  encode(method: string, args: readonly unknown[], maxSize: number): string {
    return encode(args, maxSize, `The message "${method}" to "${this.actor.name}"`);
  }

  post(
    kind: ActorPost['kind'],
    { method, key, keep, caller, trace }: Omit<Envelope, 'version'>,
    payload: string,
    { receipt, delay, most }: Pick<ActorPost, 'receipt' | 'delay' | 'most'> = {},
  ): ActorPost {
    const { name, version } = this.actor;
    const type = JSON.stringify({ method, key, version, keep, caller, trace } satisfies Envelope);
    return { to: this.id, workflow: workflowOf(name), kind, type, payload, receipt, caller, delay, most };
  }
}

const TITLE = (): string => "[an actor's methods]";

/** An object on which any name is a method that `call` takes. It can be returned, awaited or printed, and then calls none. */
export function callerOf<T>(call: (method: string, args: unknown[]) => unknown): T {
  const get = (_: object, name: string | symbol): unknown => {
    if (typeof name === 'symbol') return name === Symbol.toPrimitive ? TITLE : undefined;
    return name === 'then' || name === 'toJSON' ? undefined : (...args: unknown[]) => call(name, args);
  };
  return new Proxy({}, { get }) as T;
}
