import {
  ActorStoppedError,
  type CancelledError,
  Context,
  cancellationFor,
  check,
  combineFaults,
  type Deadline,
  Flag,
  isCancellation,
  isThenable,
  mustBe,
  type Task,
  TaskNode,
  type TimeoutError,
} from '../../core/index.js';
import { type Exit, NORMAL } from '../supervision/member.js';
import type { Cell, Life } from './cell.js';
import type { ActorContext, Factory, UnknownMethods } from './definition.js';
import { type Address, type Message, Outcome, reportFault, traceparents } from './message.js';
import { findMethod, unknownMethod } from './methods.js';
import { Notice } from './notice.js';
import { type ActorRef, refOf } from './ref.js';

/** What a life on this event loop needs of its cell. */
export interface LifeOwner extends Cell {
  readonly factory: Factory;
  readonly input: unknown;
  /** Where `ctx.self` leads. */
  readonly identity: Address;
  /** Calls back once all the mail that the actor has been sent so far is in this mailbox, or past it. */
  afterMail(callback: () => void): void;
}

type Action = (...args: never[]) => unknown;
type Sequel = (outcome: Outcome, value: unknown) => void;

/** One error serves every actor, since making one costs more than the rest of a stop. */
const STOPPED = cancellationFor('its actor has stopped.');

/**
 * One life of an actor on this event loop, and its context. It does one thing at a time: the factory,
 * then each message, and at its end each clean-up. Only after those are its children cancelled.
 */
export class LocalLife extends Context implements ActorContext, Life {
  declare readonly task: LifeOwner;
  private methods: object | undefined = undefined;
  private isBusy = false;
  private message: Message | undefined = undefined;
  private cleanUps: (() => unknown)[] | undefined = undefined;
  private exit: Exit | undefined = undefined;
  private deadline: Deadline | undefined = undefined;
  private isForced = false;
  private isProceeding = false;

  get self(): ActorRef<UnknownMethods> {
    return refOf(this.task.identity) as ActorRef<UnknownMethods>;
  }

  get traceparent(): string | undefined {
    const { message } = this;
    return message && (traceparents.get(message) ?? this.runtime.telemetry?.traceparentOf(message));
  }

  get scope(): this {
    return this;
  }

  get hasRoom(): boolean {
    return !this.isBusy && !this.exit;
  }

  get isWell(): boolean {
    return !this.exit;
  }

  get held(): number {
    return this.message ? 1 : 0;
  }

  get waiting(): number {
    return 0;
  }

  onStop(cleanUp: () => unknown): void {
    check.callable(cleanUp, 'cleanUp');
    this.cleanUps ??= [];
    this.cleanUps.push(cleanUp);
    // A factory that outlasted its grace may still acquire things.
    if (this.exit) this.proceed();
  }

  watch<T>(other: { readonly task: Task<T> }, callback: (ended: Task<T>) => unknown): () => void {
    if (!(other?.task instanceof TaskNode)) throw new TypeError(mustBe('other', 'a ref or a supervisor', other));
    check.callable(callback, 'callback');
    return new Notice(this, other.task, () => callback(other.task)).begin();
  }

  stop(): void {
    this.end(NORMAL);
  }

  start(): void {
    this.perform(this.task.factory as Factory, [this.task.input, this], this.started);
  }

  serve(): void {
    const message = this.task.mailbox.shift() as Message;
    this.message = message;
    this.isBusy = true;
    message.runInAsyncScope(this.handle, this);
  }

  recall(): boolean {
    return false;
  }

  halt(cancellation: CancelledError | undefined, kill: boolean): void {
    if (!cancellation) {
      this.end(NORMAL);
      return;
    }
    if (!this.exit || (kill && this.exit === NORMAL)) this.exit = { state: 'cancelled', outcome: cancellation };
    // An idle actor that only makes way for a restart keeps its children for its clean-ups.
    if (this.isBusy || this.task.cancelRequested) this.cancelScope(cancellation, kill);
    if (kill) this.force();
    else this.end(this.exit);
  }

  abort(error: TimeoutError): void {
    this.exit = { state: 'faulted', outcome: error };
    this.force(error);
  }

  fault(error: Error): void {
    this.end({ state: 'faulted', outcome: error });
  }

  /** Ends this life, once it has finished what it is doing. The first fault wins, else the first end. */
  end(exit: Exit): void {
    if (exit.state === 'faulted' && (this.hasEnded || this.exit?.state === 'faulted')) {
      reportFault(this, this.task.name, exit.outcome);
    } else if (!this.exit || exit.state === 'faulted') this.exit = exit;
    this.proceed();
    if (!this.hasEnded) this.deadline ??= this.runtime.clock.after(this.task.grace, () => this.force());
  }

  // An actor's end is too far off for a daemon's fault to wait for it: nobody awaits a daemon.
  override noteFault(child: TaskNode): void {
    super.noteFault(child);
    if (!(child.flags & Flag.Daemon)) return;
    this.runtime.scheduler.turn(() => {
      if (!this.exit && !(child.flags & (Flag.Observed | Flag.Claimed)))
        this.end({ state: 'faulted', outcome: child.error });
    });
  }

  protected ended(unobserved: TaskNode[] | undefined): void {
    let exit = this.exit as Exit;
    this.deadline?.cancel();
    this.methods = undefined;
    if (unobserved && exit.state !== 'faulted')
      exit = { state: 'faulted', outcome: combineFaults(unobserved, this.task) };
    else for (const child of unobserved ?? []) this.runtime.events.reportUnlessObserved(child, Flag.Observed);
    this.task.exited(exit);
  }

  /** Calls the factory or a clean-up, and `then` once it is through. */
  private perform(action: Action, args: unknown[], then: Sequel): void {
    this.isBusy = true;
    this.runtime.probe?.entered(this.task, this.exit ? 'cleans up' : 'starts');
    let result: unknown;
    try {
      result = Reflect.apply(action, undefined, args);
      if (this.awaits(result, then)) return;
    } catch (error) {
      then.call(this, Outcome.Threw, error);
      return;
    }
    then.call(this, Outcome.Answered, result);
  }

  /** Whether the result is still to come. If so, `then` gets it. */
  private awaits(result: unknown, then: Sequel): boolean {
    if (!isThenable(result)) return false;
    Promise.resolve(result).then(then.bind(this, Outcome.Answered), then.bind(this, Outcome.Threw));
    return true;
  }

  private started(outcome: Outcome, value: unknown): void {
    if (outcome === Outcome.Threw) this.done(outcome, value);
    else if (typeof value !== 'object' || value === null) {
      this.done(
        Outcome.Threw,
        new TypeError(mustBe(`the result of ${this.task.name}'s factory`, 'an object of methods', value)),
      );
    } else {
      this.methods = value;
      this.done(outcome, value);
      if (!this.exit) this.task.up();
    }
  }

  private handle(): void {
    const message = this.message as Message;
    const method = message instanceof Notice ? message.callback : findMethod(this.methods as object, message.method);
    if (!method)
      this.handled(Outcome.Undelivered, unknownMethod(this.task.name, this.methods as object, message.method));
    else if (message.sender?.begun() === false) this.handled(Outcome.Answered, undefined);
    else if (this.message) {
      const { telemetry, probe } = this.runtime;
      this.task.guard(message);
      telemetry?.began(message);
      const handler = telemetry?.bind(message, method) ?? method;
      probe?.entered(this.task, `handles ${message.method}`);
      this.invoke(handler, message.args);
    }
  }

  // Not through `perform`: V8 would throw away the code of every handler's path when the next actor starts.
  private invoke(handler: Action, args: unknown[]): void {
    let result: unknown;
    try {
      result = Reflect.apply(handler, this.methods, args);
      if (this.awaits(result, this.handled)) return;
    } catch (error) {
      this.handled(Outcome.Threw, error);
      return;
    }
    this.handled(Outcome.Answered, result);
  }

  private handled(outcome: Outcome, value: unknown): void {
    const { message, task } = this;
    this.message = undefined;
    if (message) task.guard(undefined);
    if (outcome !== Outcome.Threw) message?.settle(outcome, value);
    else if (this.isUnwinding(value)) message?.settle(Outcome.Undelivered, task.stoppedError());
    else {
      const isHeard = !!message?.settle(outcome, value);
      if (task.options.onError === 'resume') {
        if (!isHeard) reportFault(this, `${task.name}.${message?.method}`, value);
        this.done(Outcome.Answered, undefined);
        return;
      }
      task.toldFault ||= isHeard && this.exit?.state !== 'faulted';
    }
    this.done(outcome, value);
  }

  private done(outcome: Outcome, value: unknown): void {
    this.isBusy = false;
    if (outcome === Outcome.Threw && !this.isUnwinding(value)) this.end({ state: 'faulted', outcome: value });
    else if (this.exit) this.proceed();
    else this.task.changed();
  }

  private isUnwinding(thrown: unknown): boolean {
    return !!this.cancellation && isCancellation(thrown, this.cancellation);
  }

  /** Takes the next step towards the end. */
  private proceed(): void {
    // A clean-up that ends at once comes back here, and a long list of them would use up the stack.
    if (this.isProceeding) return;
    this.isProceeding = true;
    while (this.cleanUps?.length && (!this.isBusy || this.isForced)) {
      this.perform(this.cleanUps.pop() as () => unknown, [], this.done);
    }
    this.isProceeding = false;
    if (this.isBusy && !this.isForced) return;
    this.cancelScope(STOPPED, this.isForced);
    this.finishScope();
  }

  /** Waits for nothing more. The clean-ups are still called. */
  private force(error?: Error): void {
    const { message, task } = this;
    if (this.isForced || this.hasEnded) return;
    this.isForced = true;
    this.message = undefined;
    // An error is the watchdog's, and says so itself.
    if (this.isBusy && error) this.runtime.events.emit('abandoned', task);
    else if (this.isBusy) this.runtime.events.abandoned(task);
    const isHeard = message?.settle(
      Outcome.Undelivered,
      error ?? new ActorStoppedError(`"${task.name}" was stopped by force while it handled "${message.method}".`),
    );
    if (error && isHeard) task.toldFault = true;
    this.proceed();
  }
}
