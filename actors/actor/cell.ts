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
import { type Exit, type Keeper, Member } from '../supervision/member.js';
import type { Feed } from './feed.js';
import { type Address, Fate, type Letter } from './letter.js';
import { Notice } from './notice.js';
import type { ActorOptions } from './options.js';
import { Rota, type Servable } from './rota.js';

/** One life of an actor, here or on a thread. */
export interface Life {
  readonly scope: ScopeNode | undefined;
  /** Whether it is up and takes another letter now. */
  readonly hasRoom: boolean;
  /** How many letters it has been given and not settled, and how many of those have not begun. */
  readonly held: number;
  readonly waiting: number;
  start(): void;
  /** Takes letters from the cell's mailbox. */
  serve(): void;
  recall(letter: Letter): void;
  /** Ends it. With no cancellation, it has no letter, and ends normally. */
  halt(cancellation: CancelledError | undefined, kill: boolean): void;
  /** Ends it by force, because a message has outlasted the watchdog. */
  abort(error: TimeoutError): void;
}

const DEFAULT_MAILBOX = 2 ** 20;
const isOlder = (a: Letter, b: Letter): boolean => a.number < b.number;

/** What stays of an actor across restarts: its task, its mailbox and its ref. A subclass places its lives. */
export abstract class Cell extends Member implements Address, Servable {
  declare readonly options: ActorOptions;
  readonly mailbox = new OrderedQueue<Letter>(isOlder);
  feed: Feed | undefined = undefined;
  ref: object | undefined = undefined;
  /** How many letters in the mailbox are notices, which take up no room. */
  notices = 0;
  /** Hears when `vacancies` may have changed. */
  onChange: (() => void) | undefined = undefined;
  protected current: Life | undefined = undefined;
  private readonly rota = Rota.of(this.owner.runtime);
  private spawner: CallerContext | undefined = new CallerContext();
  private isInLine = false;
  private room: Admission | undefined = undefined;
  private watchdog: Deadline | undefined = undefined;
  private lastCall: Deadline | undefined = undefined;
  private farewell: ActorStoppedError | undefined = undefined;

  constructor(
    owner: ScopeNode,
    keeper: Keeper | undefined,
    options: ActorOptions,
    readonly name: string,
  ) {
    super(owner, keeper, options);
  }

  protected abstract createLife(): Life;

  /** Makes a letter ready for the actor's place, or returns why it cannot go there. */
  protected prepare(_letter: Letter): Error | undefined {
    return undefined;
  }

  override get scope(): ScopeNode | undefined {
    return this.current?.scope;
  }

  override get owesWork(): boolean {
    return this.lives === 0 || this.mailbox.size > 0;
  }

  /** How many letters it has yet to settle. */
  get load(): number {
    return this.mailbox.size + (this.current?.held ?? 0);
  }

  /** How many more letters may wait. */
  get vacancies(): number {
    return (this.options.mailbox ?? DEFAULT_MAILBOX) - this.waiting;
  }

  private get waiting(): number {
    return this.mailbox.size - this.notices + (this.current?.waiting ?? 0);
  }

  override obstacle(): string | undefined {
    if (this.life === 'down') return 'waits for its supervisor to start it';
    if (this.life === 'up' && this.load === 0) return 'has no mail';
    return this.scope ? undefined : 'waits on its thread';
  }

  post(letter: Letter): Error | undefined {
    const { telemetry } = this.owner.runtime;
    letter.address = this;
    telemetry?.posted(letter, this, letter.method);
    const refusal = this.take(letter);
    if (refusal) telemetry?.settled(letter, 'faulted', refusal);
    return refusal;
  }

  recall(letter: Letter): void {
    if (this.mailbox.remove(letter)) {
      this.owner.runtime.telemetry?.settled(letter, 'cancelled', undefined);
      this.changed();
    } else this.current?.recall(letter);
  }

  ready(): Promise<void> {
    this.room ??= new Admission(this.options.mailbox ?? DEFAULT_MAILBOX, this.owner.runtime.scheduler);
    this.room.setQueued(this.waiting);
    return this.room.ready();
  }

  /** Called whenever a letter has come, begun or gone. */
  changed(): void {
    this.room?.setQueued(this.waiting);
    this.onChange?.();
    if (this.isInLine || !this.current?.hasRoom) return;
    if (this.mailbox.size === 0 && !(this.isLeaving && this.current.held === 0)) return;
    this.isInLine = true;
    this.rota.add(this);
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

  /** Gives the watchdog a fresh start for `letter`, or with none, calls it off. */
  guard(letter: Letter | undefined): void {
    const { watchdog } = this.options;
    if (watchdog === undefined) return;
    const { clock } = this.owner.runtime;
    this.watchdog?.cancel();
    if (!letter) return;
    const bite = (): void => {
      const problem = `"${this.name}" was stuck in "${letter.method}" for longer than its watchdog's ${watchdog} ms.`;
      this.current?.abort(new TimeoutError(problem));
    };
    // This event loop may itself have been the busy one, so a thread's answer gets a turn to arrive.
    const bark = (): void => void (this.watchdog = clock.after(0, bite));
    this.watchdog = clock.after(watchdog, bark);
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
      return (this.farewell ??= new ActorStoppedError(problem, { cause: this.outcome }));
    }
    const error = this.farewell ?? new ActorStoppedError(`"${this.name}" was stopped before it handled the message.`);
    if (this.isDone) this.farewell = error;
    return error;
  }

  protected begin(): void {
    this.current = this.createLife();
    this.spawner?.runInAsyncScope(this.current.start, this.current);
  }

  protected windDown(): void {
    const force = (): void => this.kill(`it did not stop within its grace of ${this.grace} ms.`);
    this.lastCall = this.owner.runtime.clock.after(this.grace, force);
    this.changed();
  }

  protected override release(): void {
    this.lastCall?.cancel();
    this.lastCall = this.spawner = undefined;
    this.watch({ taskEnded: () => this.returnMail() });
  }

  private returnMail(): void {
    for (let letter = this.mailbox.shift(); letter; letter = this.mailbox.shift()) {
      letter.settle(Fate.Undelivered, this.stoppedError());
    }
    this.room?.setQueued(0);
  }

  private take(letter: Letter): Error | undefined {
    if (this.isLeaving || this.isDone) {
      letter.settle(Fate.Undelivered, this.stoppedError());
      return undefined;
    }
    const refusal = this.prepare(letter);
    if (refusal) return refusal;
    if (this.vacancies <= 0) return this.overflow(letter);
    this.mailbox.add(letter);
    this.changed();
    return undefined;
  }

  private overflow(letter: Letter): Error | undefined {
    const { overflow = 'refuse' } = this.options;
    const advice = 'Await ref.ready() before sending, or raise "mailbox".';
    const error = new MailboxFullError(
      `The mailbox of "${this.name}" is full, with ${this.waiting} messages. ${advice}`,
    );
    if (overflow === 'refuse') return error;
    (overflow === 'drop-oldest' ? this.displace(letter) : letter).settle(Fate.Undelivered, error);
    return undefined;
  }

  /** Puts a letter in, and takes the oldest one out. Notices stay. */
  private displace(letter: Letter): Letter {
    const { mailbox } = this;
    const notices: Letter[] = [];
    mailbox.add(letter);
    while (mailbox.peek() instanceof Notice) notices.push(mailbox.shift() as Letter);
    const oldest = mailbox.shift() as Letter;
    for (const notice of notices) mailbox.add(notice);
    return oldest;
  }
}
