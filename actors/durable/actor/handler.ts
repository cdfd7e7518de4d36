import { ClosedError, Flag, isThenable, type TaskContext, type TaskNode, warnOnce } from '../../../core/index.js';
import { decode, decodeLeniently, encode, encodeThrown } from '../../encoding/values.js';
import { Address, type Envelope } from '../engine/address.js';
import type { Claim } from '../engine/claim.js';
import { RunConflictError, TakeoverLimitError } from '../engine/errors.js';
import { addressOf, titleOf } from '../store/actor-store.js';
import type { Message } from '../store/store.js';
import type { Behaviour } from './behaviour.js';
import type { Committer } from './committer.js';
import { Effects } from './effects.js';
import { LateChanges } from './late-changes.js';
import { expiryOf, type Snapshot, stateOf } from './snapshot.js';
import { Turn } from './turn.js';

/** The method of an ask that only has the state opened, and so migrated. No caller can name it: see `callerOf`. */
export const OPEN = 'then';

/** A message of the mailbox, or a timer that is due. */
export interface Delivery extends Pick<Message, 'kind' | 'type' | 'payload' | 'at'> {
  readonly number?: number;
  /** The timer's name. */
  readonly name?: string;
}

/** What a handler has left, in stored form. Only an ask has a `reply`. */
interface Handled {
  readonly state: string;
  readonly reply: string | undefined;
}

/** Thrown for a message that only newer code can handle. */
const TOO_NEW = Symbol('too new');

/** Takes an actor through one message after another, and puts what comes of each in the next commit. */
export class Handler {
  readonly lateChanges: LateChanges;
  private readonly self: Address;
  /** What an error calls the state. */
  private readonly stateTitle: string;
  private hasOpened = false;

  constructor(
    private readonly claim: Claim,
    private readonly behaviour: Behaviour,
    private readonly committer: Committer,
  ) {
    this.self = new Address(behaviour, addressOf(claim.run.id).key);
    this.stateTitle = `The state of ${titleOf(claim.run.id)}`;
    this.lateChanges = new LateChanges(behaviour.name);
  }

  /** Stores a longer `expireAfter`, since a client that knows the actor by name alone goes by the stored one. */
  extendExpiry(): void {
    const { committer } = this;
    const { snapshot } = committer;
    const { expireAfter } = this.behaviour;
    if (!snapshot?.expiry || snapshot.expiry[1] >= expireAfter) return;
    committer.snapshot = { ...snapshot, expiry: expireAfter < Infinity ? [snapshot.expiry[0], expireAfter] : null };
    committer.changed();
  }

  /** Forgets the state if it has expired by that time. */
  expire(time: number): void {
    if (expiryOf(this.committer.snapshot, this.behaviour.expireAfter) > time) return;
    this.committer.snapshot = undefined;
    this.committer.changed();
  }

  /** Gives false if the message must stay for another owner. */
  async handle(delivery: Delivery): Promise<boolean> {
    const { claim, committer } = this;
    if (delivery.kind !== 'message' && delivery.kind !== 'ask') return this.bounced(delivery);
    const envelope: Envelope = JSON.parse(delivery.type);
    this.expire(delivery.at);
    const effects = new Effects((committer.snapshot?.timers ?? []).filter(({ name }) => name !== delivery.name));
    const { timers } = effects;
    try {
      if (claim.takeoverError) throw this.poison(envelope);
      const body = (scope: TaskContext): Promise<Handled> =>
        this.run(envelope, delivery, effects, scope).catch((error) => {
          // The next owner runs it again, so what it throws here is nobody's concern.
          if (claim.ctx.cancelRequested) scope.throwIfCancelled();
          throw error;
        });
      const start = (): TaskNode =>
        claim.ctx.run(body, { name: `${this.behaviour.name}.${envelope.method}` }) as TaskNode;
      const receiver = { actor: this.behaviour.name, key: this.self.key };
      // Even with no trace, or its span would join that of whichever caller woke the actor.
      const origin = { traceparent: envelope.trace, receiver };
      const task = claim.host.runtime.telemetry?.from(origin, start) ?? start();
      task.mark(Flag.Observed);
      claim.track(task);
      await task.wait();
      // A handler that this engine has cut short is as good as not run. The next owner runs it.
      if (task.state !== 'completed' && claim.ctx.cancelRequested) return false;
      this.succeed(envelope, delivery, effects, task.result as Handled);
    } catch (error) {
      // It may have called the engine itself, which takes no calls during its grace.
      if (claim.host.isClosing && error instanceof ClosedError) return false;
      if (error === TOO_NEW) {
        committer.batch.actorVersion = envelope.version;
        committer.changed();
        return false;
      }
      if (committer.snapshot && delivery.name !== undefined) committer.snapshot = { ...committer.snapshot, timers };
      this.fail(envelope, delivery, error);
    }
    return this.consumed(delivery);
  }

  /** Throws if the state or the result cannot be stored. */
  private async run(
    { method, key, version }: Envelope,
    { kind, payload }: Delivery,
    effects: Effects,
    scope: TaskContext,
  ): Promise<Handled> {
    const { behaviour } = this;
    const { host } = this.claim;
    const { snapshot } = this.committer;
    const opened =
      snapshot && !(this.hasOpened && snapshot.version === behaviour.version)
        ? await this.open(snapshot)
        : (decode(snapshot?.state ?? behaviour.initial) as object);
    const turn = new Turn(opened, key, effects, scope, this.self, host);
    const opening = turn.open();
    if (opening) await opening;
    // It may have outlasted its grace.
    scope.throwIfCancelled();
    if (version > behaviour.version && !turn.has(method)) throw TOO_NEW;
    const checkFields = this.lateChanges.isWatching(method) ? undefined : turn.watchFields(method);
    let result: unknown;
    try {
      if (method !== OPEN) result = turn.call(method, decode(payload) as unknown[]);
      // Only if it must, since what the handler has left running could go on meanwhile.
      if (isThenable(result)) result = await result;
    } finally {
      turn.end();
    }
    checkFields?.();
    const [unfinished] = effects.unfinishedTimers;
    if (unfinished !== undefined)
      throw new TypeError(
        `The timer "${unfinished}" of "${behaviour.name}" was given no method. Write ctx.setTimer(name, ms).method(...args).`,
      );
    const state = effects.isDeleted ? behaviour.initial : this.encode(turn.state);
    if (!effects.isDeleted) this.lateChanges.watch(method, turn.state, state);
    const reply =
      kind === 'ask' ? encode(result, host.maxValueSize, `The result of "${behaviour.name}.${method}"`) : undefined;
    return { state, reply };
  }

  /** Checks a state from the store. A migration is stored whatever becomes of the message that it was made for. */
  private async open(snapshot: Snapshot): Promise<object> {
    const { behaviour, committer } = this;
    const state = await stateOf(snapshot, behaviour);
    this.hasOpened = true;
    if (snapshot === committer.snapshot && snapshot.version < behaviour.version) {
      committer.snapshot = { ...snapshot, version: behaviour.version, state: this.encode(state) };
      committer.batch.actorVersion = behaviour.version;
    }
    return state;
  }

  private succeed(envelope: Envelope, delivery: Delivery, effects: Effects, { state, reply }: Handled): void {
    const { behaviour, committer } = this;
    const { host } = this.claim;
    const { batch, snapshot: before } = committer;
    const { timers, isDeleted } = effects;
    const { version, expireAfter } = behaviour;
    if (reply !== undefined) this.reply(envelope, delivery, false, reply);
    if (envelope.method === OPEN) return;
    const expiry = expireAfter < Infinity ? ([host.now(), expireAfter] as const) : null;
    const isSame = state === before?.state && timers.length + before.timers.length === 0 && !expiry && !before.expiry;
    const isUntouched = !before && state === behaviour.initial && !behaviour.mayInitialVary;
    if ((isDeleted || isUntouched) && timers.length === 0) committer.snapshot = undefined;
    else if (!isSame) committer.snapshot = { version, state, timers, expiry };
    if (!before && version > 1) batch.actorVersion = version;
    batch.add(effects);
  }

  private fail(envelope: Envelope, delivery: Delivery, error: unknown): void {
    const { batch } = this.committer;
    const stored = encodeThrown(error, this.claim.host.maxValueSize);
    if (delivery.kind === 'ask') {
      this.reply(envelope, delivery, true, stored);
      return;
    }
    const payload = delivery.payload as string;
    batch.failures.push({ type: delivery.type, payload, error: stored });
    batch.size += payload.length + stored.length;
    const advice = 'It is kept. See engine.deadLetters()';
    batch.notices.push(() => this.announce(envelope.method, decodeLeniently(payload) as unknown[], error, advice));
  }

  private reply({ keep, caller }: Envelope, { number }: Delivery, threw: boolean, value: string): void {
    const { batch } = this.committer;
    batch.replies.push({ message: number as number, threw, value, keep });
    if (caller) batch.sends.push({ ...caller, kind: threw ? 'faulted' : 'completed', payload: value });
    batch.size += value.length;
  }

  /** The store says that a start or a send of an earlier handler has come to nothing. */
  private bounced(delivery: Delivery): boolean {
    const { kind, type: id, payload: type } = delivery;
    const from = titleOf(this.claim.run.id);
    const error =
      kind === 'conflict'
        ? new RunConflictError(`The ${from} could not start run "${id}": that id belongs to another workflow.`)
        : new ClosedError(`The ${from} sent "${type}" to run "${id}", which has ended or does not exist.`);
    this.committer.batch.notices.push(() =>
      this.announce(kind === 'conflict' ? 'start' : 'send', [id], error, 'It is dropped. Check the id of the run'),
    );
    return this.consumed(delivery);
  }

  private consumed({ number }: Delivery): true {
    const { committer } = this;
    committer.batch.through = number ?? committer.batch.through;
    committer.batch.messages++;
    committer.changed();
    return true;
  }

  private announce(method: string, args: unknown[], error: unknown, fate: string): void {
    const { name: actor } = this.behaviour;
    const { events } = this.claim.host.runtime;
    const letter = { actor, method, args, error };
    events.witnessLetter?.(letter);
    if (events.emit('deadLetter', letter)) return;
    // With no key and no words of the error, so that it is given once.
    warnOnce(
      `A "${method}" of the durable actor "${actor}" has failed with nobody to hear of it. ${fate}, or listen for the dispatcher's 'deadLetter'.`,
    );
  }

  private poison({ method }: Envelope): TakeoverLimitError {
    const { claim } = this;
    claim.takeoverError = undefined;
    return new TakeoverLimitError(
      `The message "${method}" to ${titleOf(claim.run.id)} was set aside after ${claim.run.takeovers} takeovers in a row: its handler seems to kill the process.`,
    );
  }

  private encode(state: object): string {
    return encode(state, this.claim.host.maxValueSize, this.stateTitle);
  }
}
