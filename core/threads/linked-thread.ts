import { inheritedToolchain } from '../loading/import-module.js';
import { detectToolchain } from '../loading/toolchain.js';
import type { CancelledError } from '../task/errors.js';
import { type Briefing, type Inbox, Notice, Order, sharedTime, type Terms } from './channel/channel.js';
import { SLOTS, slotOf } from './channel/tickets.js';
import { notCloneable, type Packed, pack } from './codec/codec.js';
import { type Assignment, Report, type Thread, type ThreadListener, type ThreadSetup } from './thread.js';

/** A queue of messages to a thread. */
export interface Outbox {
  /** Throws, with nothing written, if the value cannot cross. */
  write(kind: number, ticket: number, value?: Packed, transfer?: readonly object[]): void;
}

/** The dispatcher's side of the tickets, by which exactly one of the two ends gets each job that is offered. */
export interface TicketOffice {
  after(ticket: number): number;
  offer(ticket: number): void;
  recall(ticket: number): boolean;
  cancel(ticket: number): void;
}

/** The dispatcher's end of a thread or a process: what is said over its channel, whatever that is made of. */
export abstract class LinkedThread implements Thread {
  abstract readonly id: number;
  /** How many jobs it has been offered and not finished. */
  protected held = 0;
  protected unannounced = false;
  protected gone = false;
  protected uncaught: { cause: unknown } | undefined = undefined;
  private readonly assignments = new Array<Assignment | undefined>(SLOTS).fill(undefined);
  private newest: Assignment | undefined = undefined;
  private ticket = 0;
  private terms: Terms | undefined = undefined;

  protected abstract readonly tickets: TicketOffice;
  protected abstract readonly offers: Outbox;
  protected abstract readonly control: Outbox;
  protected abstract readonly reports: Inbox;

  constructor(protected readonly listener: ThreadListener) {}

  abstract hasFinished(assignment: Assignment): boolean;
  abstract terminate(): void;
  /** Sees that the thread hears what has been written to `control`. */
  protected abstract alert(isUrgent: boolean): void;
  /** It says that it is exiting with this code. */
  protected abstract exiting(code: number): void;

  /** Whether this process must stay alive for it. */
  protected get isNeeded(): boolean {
    return this.held > 0 && (this.newest?.keepsAlive ?? true);
  }

  offer(assignment: Assignment): void {
    this.agreeTerms(assignment);
    do this.ticket = this.tickets.after(this.ticket);
    while (this.assignments[slotOf(this.ticket)]);
    this.tickets.offer(this.ticket);
    this.offers.write(Order.Offer, this.ticket, assignment.input, assignment.options.transfer);
    assignment.ticket = this.ticket;
    this.assignments[slotOf(this.ticket)] = assignment;
    this.newest = assignment;
    this.held++;
    this.unannounced = true;
  }

  recall(assignment: Assignment): boolean {
    if (!this.tickets.recall(assignment.ticket)) return false;
    this.forget(assignment);
    return true;
  }

  cancel({ ticket }: Assignment, cancellation: CancelledError): void {
    // The reason goes first, so that it is there when a busy job sees the word.
    this.control.write(Order.Cancel, ticket, pack(cancellation));
    this.tickets.cancel(ticket);
    this.alert(true);
  }

  send({ ticket }: Assignment, value: unknown): void {
    this.control.write(Order.Message, ticket, pack(value));
    this.alert(false);
  }

  close(): void {
    this.control.write(Order.Close, 0);
    this.alert(false);
  }

  /** Passes on up to `most` reports, and says whether there may be more. */
  read(most: number): boolean {
    for (let count = 0; count < most; count++) {
      if (this.gone || !this.reports.next()) return false;
      this.handle();
    }
    return true;
  }

  /** Writes the first messages. */
  protected brief({ threadData, env, recycle, preload = [], workerId }: ThreadSetup): void {
    const briefing: Briefing = { env, recycle, preload, workerId, toolchain: inheritedToolchain ?? detectToolchain() };
    try {
      this.offers.write(Order.Data, 0, threadData);
    } catch (error) {
      throw notCloneable('threadData', 'the dispatcher', error);
    }
    this.offers.write(Order.Briefing, 0, pack(briefing));
  }

  /** Passes on that many reports, though the thread is gone. */
  protected pass(count: number): void {
    for (let left = count; left > 0 && this.reports.next(); left--) this.handle();
  }

  protected print(notice: number, bytes: Uint8Array): void {
    (notice === Notice.Stdout ? process.stdout : process.stderr).write(bytes);
  }

  private handle(): void {
    const value = this.reports.take();
    const { kind, ticket, broken } = this.reports;
    if (kind >= Notice.Stdout) {
      if (kind === Notice.Uncaught) this.uncaught = { cause: value };
      else if (kind === Notice.Exit) this.exiting(value as number);
      else this.print(kind, value as Uint8Array);
      return;
    }
    const held = this.assignments[slotOf(ticket)];
    const assignment = held?.ticket === ticket ? held : undefined;
    if (assignment && kind >= Report.Returned) this.forget(assignment);
    if (broken && assignment) {
      const error = notCloneable('output', assignment.job.name, value);
      this.listener.reported(kind >= Report.Returned ? Report.Failed : Report.Garbled, assignment, error);
    } else if (kind === Report.Started && value !== undefined) {
      this.listener.reported(kind, assignment, sharedTime() - (value as number));
    } else this.listener.reported(kind as Report, assignment, value);
  }

  private forget(assignment: Assignment): void {
    this.assignments[slotOf(assignment.ticket)] = undefined;
    if (this.newest === assignment) this.newest = undefined;
    this.held--;
  }

  private agreeTerms({ job: { url, name }, attempt, buffer, options, idempotencyKey, traceparent }: Assignment): void {
    const { terms } = this;
    const { timeout } = options;
    const sameJob = terms?.url === url && terms.name === name;
    const sameCall = sameJob && terms.idempotencyKey === idempotencyKey && terms.traceparent === traceparent;
    if (sameCall && terms.attempt === attempt && terms.timeout === timeout && terms.buffer === buffer) return;
    this.terms = { url, name, attempt, timeout, buffer, idempotencyKey, traceparent };
    this.offers.write(Order.Terms, 0, pack(this.terms));
  }
}
