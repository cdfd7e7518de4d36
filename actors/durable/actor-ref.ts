import { check, MailboxFullError, warnOnce } from '../../core/index.js';
import { decode, decodeLeniently, digestOf } from '../encoding/values.js';
import { Behaviour } from './actor/behaviour.js';
import { OPEN } from './actor/handler.js';
import { expiryOf, readSnapshot, type Snapshot, stateOf } from './actor/snapshot.js';
import { isCalling } from './actor/turn.js';
import { Address, type AnyMethods, callerOf, DAY, type Envelope, type Tells } from './engine/address.js';
import { checkName } from './engine/definition.js';
import type { EngineCore } from './engine/engine-core.js';
import { RunConflictError } from './engine/errors.js';
import { RUN_OPTION_CHECKS } from './engine/new-run.js';
import { ASK_CHECKS, type AskOptions } from './requests.js';
import { type ActorPost, type Posted, titleOf, workflowOf } from './store/actor-store.js';

/** The options of `tellWith`. */
export interface TellOptions {
  /** It enters the mailbox only after this many milliseconds. Default: 0. */
  delay?: number | undefined;
  /** Messages to one key with the same `idempotencyKey` take effect once, for a day. */
  idempotencyKey?: string | undefined;
}

type Asks<Methods> = {
  readonly [Name in keyof Tells<Methods, unknown>]: Name extends keyof Methods
    ? Methods[Name] extends (...args: infer Args) => infer Result
      ? (...args: Args) => Promise<Awaited<Result>>
      : never
    : never;
};

/** A call of an actor's method that has not been handled. */
export interface PendingCall {
  readonly method: string;
  readonly args: unknown[];
  /** When it was sent; for a timer, when it is due. */
  readonly at: number;
}

/** What is stored of one key, to look at. Values whose classes are not registered here are `{ $class, value }`. */
export interface DurableActorInfo {
  /** Both are undefined if it has no state. */
  readonly state: unknown;
  readonly version: number | undefined;
  readonly timers: (PendingCall & { readonly name: string })[];
  /** How many messages wait, and the first 100 of them. */
  readonly waiting: number;
  readonly mail: PendingCall[];
}

/** A handle on one key of a durable actor. It holds nothing, and works on any engine of the store. */
export interface DurableRef<State = unknown, Methods = AnyMethods> {
  readonly key: string;
  /** Each resolves once its message is stored. */
  readonly tell: Tells<Methods, Promise<void>>;
  tellWith(options: TellOptions): Tells<Methods, Promise<void>>;
  /** Each resolves with its method's result, once that is committed. */
  readonly ask: Asks<Methods>;
  askWith(options: AskOptions): Asks<Methods>;
  /** The last committed state; the initial one if there is none. */
  read(): Promise<State>;
  info(): Promise<DurableActorInfo>;
}

/** The reply to an ask with no key is for its caller alone, who hears of it within a second unless the store is away. */
const BRIEFLY = 600_000;
const MOST_SHOWN = 100;
const TELL_CHECKS = { delay: RUN_OPTION_CHECKS.delay, idempotencyKey: checkName };

export function callOf({ type, payload, at }: { type: string; payload: string | null; at: number }): PendingCall {
  return { method: (JSON.parse(type) as Envelope).method, args: decodeLeniently(payload) as unknown[], at };
}

export class ActorHandle<State, Methods> implements DurableRef<State, Methods> {
  readonly key: string;
  readonly #core: EngineCore;
  readonly #address: Address;
  readonly #isListed: boolean;

  constructor(core: EngineCore, actor: unknown, key: string) {
    const { actors } = core.settings;
    const address = new Address(actor, key);
    const { name, version } = address.actor;
    const listed = actors.find((definition) => definition.name === workflowOf(name));
    this.key = key;
    this.#core = core;
    this.#address = version === 0 && listed ? new Address(listed.actor, key) : address;
    this.#isListed = listed?.actor?.version === this.#address.actor.version;
    core.warnIfUnlisted('actors', address.actor);
  }

  get tell(): Tells<Methods, Promise<void>> {
    return callerOf((method, args) => this.#tell(method, args, {}));
  }

  tellWith(options: TellOptions): Tells<Methods, Promise<void>> {
    check.options(options, TELL_CHECKS);
    const given = { ...options };
    return callerOf((method, args) => this.#tell(method, args, given));
  }

  get ask(): Asks<Methods> {
    return callerOf((method, args) => this.#ask(method, args, {}));
  }

  askWith(options: AskOptions): Asks<Methods> {
    check.options(options, ASK_CHECKS);
    const given = { ...options };
    return callerOf((method, args) => this.#ask(method, args, given));
  }

  async read(): Promise<State> {
    const { actor } = this.#address;
    let snapshot = await this.#snapshot();
    if (!(actor instanceof Behaviour)) return decode(snapshot?.state ?? null) as State;
    // So that `migrate` runs once. A client cannot count on newer code being anywhere, and migrates its own copy.
    if (snapshot && snapshot.version < actor.version && this.#isListed && this.#core.concurrency > 0) {
      await this.#ask(OPEN, [], {});
      snapshot = await this.#snapshot();
    }
    return (snapshot ? await stateOf(snapshot, actor) : decode(actor.initial)) as State;
  }

  async info(): Promise<DurableActorInfo> {
    const { id } = this.#address;
    const { call } = this.#core;
    const [snapshot, waiting, mail] = await Promise.all([
      this.#snapshot(),
      call('waiting', id),
      call('mail', { id, after: 0 }),
    ]);
    return {
      state: decodeLeniently(snapshot?.state ?? null),
      version: snapshot?.version,
      timers: (snapshot?.timers ?? []).map((timer) => ({ name: timer.name, ...callOf(timer) })),
      waiting,
      mail: mail
        .filter(({ kind }) => kind === 'message' || kind === 'ask')
        .slice(0, MOST_SHOWN)
        .map(callOf),
    };
  }

  async #snapshot(): Promise<Snapshot | undefined> {
    const [record] = await this.#core.call('get', [this.#address.id]);
    const snapshot = readSnapshot(record?.snapshot ?? null);
    const { actor } = this.#address;
    return expiryOf(snapshot, actor instanceof Behaviour ? actor.expireAfter : 0) > this.#core.now()
      ? snapshot
      : undefined;
  }

  async #tell(method: string, args: unknown[], options: TellOptions): Promise<void> {
    const post = this.#postOf('message', method, args, options);
    this.#mustBeTaken(await this.#core.postToActor(post), options);
  }

  async #ask(method: string, args: unknown[], { idempotencyKey, timeout = Infinity }: AskOptions): Promise<unknown> {
    const { id } = this.#address;
    this.#core.mustBeOpen();
    if (isCalling(id))
      warnOnce(
        `A handler of "${this.#address.actor.name}" asks its own key through the engine. If it awaits that, it never ends. Call this.${method}(), or tell it through ctx.actor.`,
      );
    const post = this.#postOf('ask', method, args, { idempotencyKey });
    const ask = {
      id,
      key: post.receipt?.key as string,
      timeout,
      title: `The ask "${method}" of ${titleOf(id)}`,
      silence: 'that is no longer kept',
    };
    return this.#core.asks.wait(ask, async () => {
      const posted = await this.#core.postToActor(post);
      this.#mustBeTaken(posted, { idempotencyKey });
      return { message: posted.message, isRepeat: posted.status === 'repeated' };
    });
  }

  #postOf(kind: ActorPost['kind'], method: string, args: unknown[], { idempotencyKey, delay }: TellOptions): ActorPost {
    const address = this.#address;
    const payload = address.encode(method, args, this.#core.maxValueSize);
    const key = idempotencyKey ?? this.#core.newKey();
    const isKeyed = idempotencyKey !== undefined;
    const keep = isKeyed ? DAY : BRIEFLY;
    const trace = this.#core.runtime.telemetry?.activeTrace();
    const envelope = { method, key, keep: kind === 'ask' ? keep : undefined, trace };
    const receipt = isKeyed
      ? { key: `key ${key}`, digest: digestOf(kind, method, args), keep }
      : kind === 'ask'
        ? { key, keep }
        : undefined;
    return address.post(kind, envelope, payload, { receipt, delay, most: address.actor.mailbox });
  }

  #mustBeTaken({ status }: Posted, { idempotencyKey }: TellOptions): void {
    const { id, actor } = this.#address;
    if (status === 'full')
      throw new MailboxFullError(
        `The mailbox of ${titleOf(id)} is full, with ${actor.mailbox} messages. Send more slowly, or raise "mailbox".`,
      );
    if (status === 'mismatch')
      throw new RunConflictError(
        `The idempotencyKey "${idempotencyKey}" was used for another message to ${titleOf(id)}: with another method or arguments, or as a tell and an ask. Use another key.`,
      );
  }
}
