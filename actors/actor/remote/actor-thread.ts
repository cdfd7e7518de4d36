import {
  Conversation,
  type Isolation,
  type Packed,
  readJob,
  rewordCrash,
  type ScopeNode,
  SourceTask,
  type TaskState,
  type ThreadCrashedError,
} from '../../../core/index.js';
import type { SnapshotData } from '../feed.js';
import { Outcome, reportFault } from '../message.js';
import { type Frame, Op, seal } from './frame.js';
import { host } from './host.js';
import { Link } from './link.js';
import { MailBatch } from './mail-batch.js';

/** A life on the thread, as it hears what the thread says of it. */
export interface HostedLife {
  readonly cell: { publish(data: SnapshotData): void; reportProgress(value: unknown): void };
  up(): void;
  began(number: number): void;
  settled(number: number, outcome: Outcome, value: unknown): void;
  flush(receipt: number): void;
  exited(state: TaskState, outcome: unknown): void;
  lost(error: Error): void;
}

/** The pool speaks of the job that hosts the actors, which their user never started. */
function explain(crash: Error, isolation: Isolation): ThreadCrashedError {
  const reason = crash.message.slice(Math.max(crash.message.search(/(The|No) (thread|process)/), 0));
  return rewordCrash(crash, `The actor lost its ${isolation}. ${reason}`);
}

/** Its progress is the answer to the message that began last, which then needs no frame. */
class HostConversation extends Conversation {
  onAnswer!: (value: unknown) => void;

  override reportProgress(value: unknown): void {
    this.onAnswer(value);
  }
}

/** The dispatcher's end of a thread that hosts actors. */
export class ActorThread extends Link {
  readonly lives = new Map<number, HostedLife>();
  /** Who holds each message that has been sent to a hosted life, by its number. */
  readonly holders = new Map<number, HostedLife>();
  /** The mail that a life is sending now. */
  readonly batch = new MailBatch((frame) => this.sendSealed(seal(frame)));
  private readonly conversation: Conversation;
  private sent = 0;
  private lastBegun = 0;
  private verdict: { error: Error | undefined } | undefined = undefined;

  constructor(root: ScopeNode, name: string, isolation: Isolation) {
    super(root, true);
    const { threads, idleTimeout, resourceLimits, recycle, isolation: ofJobs } = root.runtime.pool.options;
    const conversation = new HostConversation(root, readJob(host), name, isolation, (value) =>
      this.hear(value as Frame | number),
    );
    conversation.onAnswer = (value) => this.settled(this.lastBegun, Outcome.Answered, value);
    this.conversation = conversation;
    // Not at once: a thread that cannot start must not end a life within the call that begins it.
    const ended = (): void =>
      this.ended(this.verdict ? this.verdict.error : explain(conversation.outcome as Error, isolation));
    conversation.open({
      threads,
      idleTimeout,
      resourceLimits,
      recycle,
      isolation: ofJobs,
      maxQueue: root.runtime.admission.limit,
    });
    if (conversation.isDone) root.runtime.scheduler.soon(ended);
    else conversation.watch({ taskEnded: ended });
  }

  get isListening(): boolean {
    return this.conversation.isListening;
  }

  /** Stops the thread. Every life on it faults with `error`. */
  terminate(error?: Error): void {
    if (this.verdict) return;
    this.verdict = { error };
    this.conversation.close(!error);
  }

  get isUsable(): boolean {
    return !this.isClosed && !this.verdict;
  }

  protected write(packed: Packed): void {
    // Nothing may overtake the mail, least of all its recall.
    this.batch.flush();
    this.sent++;
    this.conversation.say(packed);
  }

  protected override settled(number: number, outcome: Outcome, value: unknown): void {
    const life = this.holders.get(number);
    if (life) life.settled(number, outcome, value);
    else super.settled(number, outcome, value);
  }

  protected other([, op, id, first, second, ...rest]: Frame): void {
    const { events } = this.scope.runtime;
    const life = this.lives.get(id);
    if (op === Op.Up) life?.up();
    else if (op === Op.Publish) life?.cell.publish(first as SnapshotData);
    else if (op === Op.Progress) life?.cell.reportProgress(first);
    else if (op === Op.Exit) life?.exited(first as TaskState, second);
    else if (op === Op.Flush) life?.flush(first as number);
    else if (op === Op.Idle) this.conversation.isBusy = id < this.sent;
    else if (op === Op.Abandoned) events.abandoned(this.standIn(first as string, second as boolean));
    else {
      const [name, method] = first as [string, string];
      if (op === Op.DeadLetter) events.deadLetter({ actor: name, method, args: rest, error: second }, false);
      else if (name) reportFault(this.scope, name, second);
      else events.report(second, undefined);
    }
  }

  /** A bare number says that the message with that number has begun. */
  private hear(value: Frame | number): void {
    if (typeof value === 'number') {
      this.lastBegun = value;
      this.holders.get(value)?.began(value);
    } else this.receive(value);
  }

  /** A task for an event about one on the thread. */
  private standIn(name: string, isKilled: boolean): SourceTask<void> {
    const task = new SourceTask<void>(this.scope, name);
    if (isKilled) task.kill();
    else task.cancel();
    return task;
  }

  private ended(error: Error | undefined): void {
    this.sever(error);
    for (const life of [...this.lives.values()]) life.lost(error as Error);
  }
}
