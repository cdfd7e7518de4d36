import {
  ActorStoppedError,
  Admission,
  CallerContext,
  type CancelledError,
  type Deadline,
  MailboxFullError,
  messageOf,
  OrderedQueue,
  type ScopeNode,
  TimeoutError,
} from '../../core/index.js';
import { type Exit, Member, type Parent } from '../supervision/member.js';
import type { Feed } from './feed.js';
import { type Address, type Message, Outcome } from './message.js';
import { Notice } from './notice.js';
import type { ActorOptions } from './options.js';
import { RunQueue, type Servable } from './run-queue.js';

/** One life of an actor, here or on a thread. */
export interface Life {
  readonly scope: ScopeNode | undefined;
  /** Whether it is up and takes another message now. */
  readonly hasRoom: boolean;
  /** Whether nothing has begun to end it. */
  readonly isWell: boolean;
  /** How many messages it has been given and not settled, and how many of those have not begun. */
  readonly held: number;
  readonly waiting: number;
  start(): void;
  /** Takes messages from the cell's mailbox. */
  serve(): void;
  /** Asks for a message back, or returns false if it has not left the mailbox for a thread. */
  recall(message: Message): boolean;
  /** Ends it. With no cancellation, it has no message, and ends normally. */
  halt(cancellation: CancelledError | undefined, kill: boolean): void;
  /** Ends it by force, because a message has outlasted the watchdog. */
  abort(error: TimeoutError): void;
  /** Makes it fault, for a simulation. */
  fault(error: Error): void;
}

const DEFAULT_MAILBOX = 2 ** 20;
const isOlder = (a: Message, b: Message): boolean => a.number < b.number;

/** What stays of an actor across restarts: its task, its mailbox and its ref. A subclass places its lives. */
export abstract class Cell extends Member implements Address, Servable {
  declare readonly options: ActorOptions;
  readonly mailbox = new OrderedQueue<Message>(isOlder);
  feed: Feed | undefined = undefined;
  ref: object | undefined = undefined;
  /** How many messages in the mailbox are notices, which take up no room. */
  notices = 0;
  /** Hears when `vacancies` may have changed. */
  onChange: (() => void) | undefined = undefined;
  nextInLine: Servable | undefined = undefined;
  protected current: Life | undefined = undefined;
  private readonly runQueue = RunQueue.of(this.owner.runtime);
  private spawner: CallerContext | undefined = new CallerContext();
  private isInLine = false;
  private room: Admission | undefined = undefined;
  private watchdog: Deadline | undefined = undefined;
  private stopDeadline: Deadline | undefined = undefined;
  private stopped: ActorStoppedError | undefined = undefined;

  constructor(
    owner: ScopeNode,
    parent: Parent | undefined,
    options: ActorOptions,
    readonly name: string,
  ) {
    super(owner, parent, options);
  }

  protected abstract createLife(): Life;

  /** Makes a message ready for the actor's place, or returns why it cannot go there. */
  protected prepare(_message: Message): Error | undefined {
    return undefined;
  }

  override get scope(): ScopeNode | undefined {
    return this.current?.scope;
  }

  override get owesWork(): boolean {
    return this.lives === 0 || this.mailbox.size > 0;
  }

  /** How many messages it has yet to settle. */
  get load(): number {
    return this.mailbox.size + (this.current?.held ?? 0);
  }

  /** How many more messages may wait. */
  get vacancies(): number {
    return (this.options.mailbox ?? DEFAULT_MAILBOX) - this.waiting;
  }

  override get weakness(): ((error: Error) => void) | undefined {
    const { current } = this;
    if (!this.parent || this.life !== 'up' || this.isLeaving || !current?.isWell) return undefined;
    return (error) => current.fault(error);
  }

  private get waiting(): number {
    return this.mailbox.size - this.notices + (this.current?.waiting ?? 0);
  }

  override obstacle(): string | undefined {
    if (this.life === 'down') return 'waits for its supervisor to start it';
    if (this.life === 'up' && this.load === 0) return 'has no mail';
    return this.scope ? undefined : 'waits on its thread';
  }

  post(message: Message): Error | undefined {
    const { telemetry } = this.owner.runtime;
    message.address = this;
    telemetry?.posted(message, this, message.method);
    const refusal = this.take(message);
    if (refusal) telemetry?.settled(message, 'faulted', refusal);
    return refusal;
  }

  recall(message: Message): void {
    // The life first: it keeps its messages in a queue too, which the mailbox cannot tell from itself.
    if (this.current?.recall(message) || !this.mailbox.remove(message)) return;
    this.owner.runtime.telemetry?.settled(message, 'cancelled', undefined);
    this.changed();
  }

  ready(): Promise<void> {
    this.room ??= new Admission(this.options.mailbox ?? DEFAULT_MAILBOX, this.owner.runtime.scheduler);
    this.room.setQueued(this.waiting);
    return this.room.ready();
  }

  /** Called whenever a message has come, begun or gone. */
  changed(): void {
    this.room?.setQueued(this.waiting);
    this.onChange?.();
    if (this.isInLine || !this.current?.hasRoom) return;
    if (this.mailbox.size === 0 && !(this.isLeaving && this.current.held === 0)) return;
    this.isInLine = true;
    this.runQueue.add(this);
  }

  serve(): void {
    const { current } = this;
    if (current?.hasRoom) {
      if (this.mailbox.size > 0) current.serve();
      if (this.isLeaving && this.load === 0 && current.hasRoom) current.halt(undefined, false);
    }
    this.isInLine = false;
    this.changed();
  }

  /** Gives the watchdog a fresh start for `message`, or with none, calls it off. */
  guard(message: Message | undefined): void {
    const { watchdog } = this.options;
    if (watchdog === undefined) return;
    this.watchdog?.cancel();
    if (message) this.setWatchdog(message, watchdog);
  }

  halt(cancellation: CancelledError, kill: boolean): void {
    this.current?.halt(cancellation, kill);
  }

  override up(): void {
    super.up();
    this.changed();
  }

  override exited(exit: Exit): void {
    this.current = undefined;
    this.guard(undefined);
    super.exited(exit);
  }

  stoppedError(): ActorStoppedError {
    if (this.state === 'faulted') {
      const problem = `"${this.name}" has stopped, and takes no more messages. It faulted: ${messageOf(this.outcome)}`;
      return (this.stopped ??= new ActorStoppedError(problem, { cause: this.outcome }));
    }
    const error = this.stopped ?? new ActorStoppedError(`"${this.name}" was stopped before it handled the message.`);
    if (this.isDone) this.stopped = error;
    return error;
  }

  protected begin(): void {
    this.current = this.createLife();
    this.spawner?.runInAsyncScope(this.current.start, this.current);
  }

  protected windDown(): void {
    const force = (): void => {
      this.owner.runtime.events.warnOfAbandoning(this);
      this.kill(`it did not stop within its grace of ${this.grace} ms.`);
    };
    this.stopDeadline = this.owner.runtime.clock.after(this.grace, force);
    this.changed();
  }

  protected override release(): void {
    this.stopDeadline?.cancel();
    this.stopDeadline = this.spawner = undefined;
    this.watch({ taskEnded: () => this.returnMail() });
  }

  private setWatchdog(message: Message, watchdog: number): void {
    const { clock, probe } = this.owner.runtime;
    const bite = (): void => {
      const problem = `"${this.name}" was stuck in "${message.method}" for longer than its watchdog's ${watchdog} ms.`;
      this.current?.abort(new TimeoutError(problem));
    };
    // This event loop may itself have been the busy one, so a thread's answer gets a turn to arrive.
    const bark = (): void => void (this.watchdog = clock.after(0, bite));
    this.watchdog = clock.after(watchdog, bark);
    probe?.timed(this.watchdog, this.name, watchdog);
  }

  private returnMail(): void {
    for (let message = this.mailbox.shift(); message; message = this.mailbox.shift()) {
      message.settle(Outcome.Undelivered, this.stoppedError());
    }
    this.room?.setQueued(0);
  }

  private take(message: Message): Error | undefined {
    if (this.isLeaving || this.isDone) {
      message.settle(Outcome.Undelivered, this.stoppedError());
      return undefined;
    }
    const refusal = this.prepare(message);
    if (refusal) return refusal;
    if (this.vacancies <= 0) return this.overflow(message);
    this.mailbox.add(message);
    this.changed();
    return undefined;
  }

  private overflow(message: Message): Error | undefined {
    const { overflow = 'refuse' } = this.options;
    const advice = 'Await ref.ready() before sending, or raise "mailbox".';
    const error = new MailboxFullError(
      `The mailbox of "${this.name}" is full, with ${this.waiting} messages. ${advice}`,
    );
    if (overflow === 'refuse') return error;
    (overflow === 'drop-oldest' ? this.displace(message) : message).settle(Outcome.Undelivered, error, true);
    return undefined;
  }

  /** Puts a message in, and takes the oldest one out. Notices stay. */
  private displace(message: Message): Message {
    const { mailbox } = this;
    const notices: Message[] = [];
    mailbox.add(message);
    while (mailbox.peek() instanceof Notice) notices.push(mailbox.shift() as Message);
    const oldest = mailbox.shift() as Message;
    for (const notice of notices) mailbox.add(notice);
    return oldest;
  }
}
