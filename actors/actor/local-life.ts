import {
  ActorStoppedError,
  type CancelledError,
  Context,
  cancellationFor,
  checkFunction,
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
import type { Life } from './cell.js';
import type { ActorContext, Factory, UnknownMethods } from './definition.js';
import { Fate, type Letter, reportFault, traceparents } from './letter.js';
import type { LocalCell } from './local-cell.js';
import { findMethod, unknownMethod } from './methods.js';
import { Notice } from './notice.js';
import { type ActorRef, refOf } from './ref.js';

/** One error serves every actor, since making one costs more than the rest of a stop. */
const STOPPED = cancellationFor('its actor has stopped.');

/**
 * One life of an actor on this event loop, and its context. It does one thing at a time: the factory,
 * then each message, and at its end each clean-up. Only after those are its children cancelled.
 */
export class LocalLife extends Context implements ActorContext, Life {
  declare readonly task: LocalCell;
  private methods: object | undefined = undefined;
  private isBusy = false;
  private letter: Letter | undefined = undefined;
  private cleanUps: (() => unknown)[] | undefined = undefined;
  private exit: Exit | undefined = undefined;
  private deadline: Deadline | undefined = undefined;
  private isForced = false;
  private isProceeding = false;

  get self(): ActorRef<UnknownMethods> {
    return refOf(this.task.identity) as ActorRef<UnknownMethods>;
  }

  get traceparent(): string | undefined {
    const { letter } = this;
    return letter && (traceparents.get(letter) ?? this.runtime.telemetry?.traceparentOf(letter));
  }

  get scope(): this {
    return this;
  }

  get hasRoom(): boolean {
    return !this.isBusy && !this.exit;
  }

  get held(): number {
    return this.letter ? 1 : 0;
  }

  get waiting(): number {
    return 0;
  }

  onStop(cleanUp: () => unknown): void {
    checkFunction(cleanUp, 'cleanUp');
    this.cleanUps ??= [];
    this.cleanUps.push(cleanUp);
    // A factory that outlasted its grace may still acquire things.
    if (this.exit) this.proceed();
  }

  watch<T>(other: { readonly task: Task<T> }, callback: (ended: Task<T>) => unknown): () => void {
    if (!(other?.task instanceof TaskNode)) throw new TypeError(mustBe('other', 'a ref or a supervisor', other));
    checkFunction(callback, 'callback');
    return new Notice(this, other.task, () => callback(other.task)).begin();
  }

  stop(): void {
    this.end(NORMAL);
  }

  start(): void {
    this.perform(this.task.factory as Factory, undefined, [this.task.input, this], this.started);
  }

  serve(): void {
    const letter = this.task.mailbox.shift() as Letter;
    this.letter = letter;
    this.isBusy = true;
    letter.runInAsyncScope(this.handle, this, letter);
  }

  recall(): void {}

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

  /** Calls a function of the user's, and `then` once it is through. */
  private perform(
    action: (...args: never[]) => unknown,
    target: unknown,
    args: unknown[],
    then: (fate: Fate, value: unknown) => void,
  ): void {
    this.isBusy = true;
    this.runtime.probe?.entered(
      this.task,
      this.letter ? `handles ${this.letter.method}` : this.exit ? 'cleans up' : 'starts',
    );
    let result: unknown;
    try {
      result = Reflect.apply(action, target, args);
      if (isThenable(result)) {
        Promise.resolve(result).then(then.bind(this, Fate.Answered), then.bind(this, Fate.Threw));
        return;
      }
    } catch (error) {
      then.call(this, Fate.Threw, error);
      return;
    }
    then.call(this, Fate.Answered, result);
  }

  private started(fate: Fate, value: unknown): void {
    if (fate === Fate.Threw) this.done(fate, value);
    else if (typeof value !== 'object' || value === null) {
      this.done(
        Fate.Threw,
        new TypeError(mustBe(`the result of ${this.task.name}'s factory`, 'an object of methods', value)),
      );
    } else {
      this.methods = value;
      this.done(fate, value);
      if (!this.exit) this.task.up();
    }
  }

  private handle(letter: Letter): void {
    const method = letter instanceof Notice ? letter.callback : findMethod(this.methods as object, letter.method);
    if (!method) this.handled(Fate.Undelivered, unknownMethod(this.task.name, this.methods as object, letter.method));
    else if (letter.sender?.begun() === false) this.handled(Fate.Answered, undefined);
    else if (this.letter) {
      const { telemetry } = this.runtime;
      this.task.guard(letter);
      telemetry?.began(letter);
      this.perform(telemetry?.bind(letter, method) ?? method, this.methods, letter.args, this.handled);
    }
  }

  private handled(fate: Fate, value: unknown): void {
    const { letter, task } = this;
    this.letter = undefined;
    if (letter) task.guard(undefined);
    if (fate !== Fate.Threw) letter?.settle(fate, value);
    else if (this.isUnwinding(value)) letter?.settle(Fate.Undelivered, task.stoppedError());
    else {
      const isHeard = !!letter?.settle(fate, value);
      if (task.options.onError === 'resume') {
        if (!isHeard) reportFault(this, `${task.name}.${letter?.method}`, value);
        this.done(Fate.Answered, undefined);
        return;
      }
      task.toldFault ||= isHeard && this.exit?.state !== 'faulted';
    }
    this.done(fate, value);
  }

  private done(fate: Fate, value: unknown): void {
    this.isBusy = false;
    if (fate === Fate.Threw && !this.isUnwinding(value)) this.end({ state: 'faulted', outcome: value });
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
      this.perform(this.cleanUps.pop() as () => unknown, undefined, [], this.done);
    }
    this.isProceeding = false;
    if (this.isBusy && !this.isForced) return;
    this.cancelScope(STOPPED, this.isForced);
    this.finishScope();
  }

  /** Waits for nothing more. The clean-ups are still called. */
  private force(error?: Error): void {
    const { letter, task } = this;
    if (this.isForced || this.hasEnded) return;
    this.isForced = true;
    this.letter = undefined;
    if (this.isBusy) this.runtime.events.emit('abandoned', task);
    const isHeard = letter?.settle(
      Fate.Undelivered,
      error ?? new ActorStoppedError(`"${task.name}" was stopped by force while it handled "${letter.method}".`),
    );
    if (error && isHeard) task.toldFault = true;
    this.proceed();
  }
}
