// The job that an actor thread runs. Each life that it hosts is an ordinary local actor of a root of
// its own, whose mail, start and end pass over the link.

import {
  type CancelledError,
  codec,
  createThreadScope,
  type DispatcherOptions,
  defineJob,
  Flag,
  followActor,
  type JobRun,
  type Packed,
  type Reference,
  Report,
  type ScopeNode,
  type TaskNode,
} from '../../../core/index.js';
import { type Definition, type Factory, isDefinition } from '../definition.js';
import { type SnapshotData, sendSnapshot } from '../feed.js';
import { LocalCell } from '../local-cell.js';
import { type Address, Message, Outcome, traceparents } from '../message.js';
import type { ActorOptions } from '../options.js';
import { statechartFactory } from '../statechart.js';
import { type Frame, isScalar, Op, Receipt } from './frame.js';
import { Link } from './link.js';
import { sendEnd } from './ref-table.js';
import { RemoteSender } from './remote-sender.js';

/** What a thread needs to begin one life of an actor. */
export interface Order {
  readonly definition: Reference;
  readonly name: string;
  readonly options: ActorOptions;
  readonly attempt: number;
  readonly self: { readonly task: Address } | undefined;
}

class HostedCell extends LocalCell {
  constructor(
    private readonly host: Host,
    private readonly key: number,
    private readonly order: Order,
    factory: Factory,
    input: unknown,
  ) {
    super(host.scope, undefined, order.options, order.name, factory, input);
    this.flags |= Flag.Claimed;
    this.lives = order.attempt - 1;
  }

  override get identity(): Address {
    return this.order.self?.task ?? this;
  }

  // Its mail passes through the dispatcher, and the news of an end does not.
  override afterMail(callback: () => void): void {
    this.host.send(Op.Flush, this.key, this.host.expectOwn(callback));
  }

  override up(): void {
    this.host.send(Op.Up, this.key);
    super.up();
  }

  override serve(): void {
    // The last handler may have run for long, and the next message may have been recalled meanwhile.
    this.host.run.host.readControl();
    super.serve();
  }

  override reportProgress(value: unknown): void {
    try {
      this.host.send(Op.Progress, this.key, value);
    } catch (error) {
      throw codec.notCloneable('progress', this.name, error);
    }
  }
}

/** The sender of a message to a hosted life. The dispatcher keeps each message until it has begun. */
class HomeSender extends RemoteSender {
  constructor(
    private readonly host: Host,
    private readonly cell: HostedCell,
    number: number,
    wantsResult: boolean,
  ) {
    super(host, number, wantsResult);
  }

  override begun(): boolean {
    const { run, scope } = this.host;
    run.emit(Report.Message, 'message', this.number);
    this.host.lastBegun = this.number;
    // In this order: a dispatcher that terminates the thread either hears of the message, or is seen to have asked.
    if (scope.runtime.probe || !run.cancelRequested) return super.begun();
    // No receipt: the dispatcher might still read it, and take the message for handled.
    this.host.incoming.delete(this.number);
    return false;
  }

  override settle(outcome: Outcome, value: unknown): boolean {
    if (this.hasBegun || !this.cell.isLeaving) return super.settle(outcome, value);
    this.host.incoming.delete(this.number);
    return true;
  }

  protected override reply(outcome: Outcome, value: unknown): void {
    const { run, lastBegun } = this.host;
    if (outcome === Outcome.Answered && lastBegun === this.number && isScalar(value))
      run.emit(Report.Progress, 'result', value);
    else super.reply(outcome, value);
  }
}

class Host extends Link {
  /** The number of the message that began last. A scalar answer to that one goes as the job's progress. */
  lastBegun = 0;
  private readonly cells = new Map<number, HostedCell>();
  private input: unknown = undefined;
  private traceparent: string | undefined = undefined;
  private received = 0;
  private isIdle = true;

  constructor(
    readonly run: JobRun,
    scope: ScopeNode,
  ) {
    super(scope, false);
    const { events } = scope.runtime;
    events.on('abandoned', (task) => this.send(Op.Abandoned, 0, task.name, !!((task as TaskNode).flags & Flag.Killed)));
    events.on('deadLetter', ({ actor, method, args, error }) => this.pass(Op.DeadLetter, [actor, method], error, args));
    events.on('unhandledFault', (error, task) =>
      this.pass(Op.Fault, [task?.state === 'faulted' && task.name], error, []),
    );
    run.onMessage = (frame) => this.hear(frame as Frame);
    this.send(Op.Idle, 0);
  }

  protected write(packed: Packed): void {
    this.run.emit(Report.Message, 'message', packed);
  }

  protected override posted(id: number, number: number, receipt: number, method: string, args: unknown[]): void {
    const cell = this.cells.get(id);
    const { traceparent } = this;
    this.traceparent = undefined;
    if (cell) {
      const message = new Message(method, args, new HomeSender(this, cell, number, receipt === Receipt.Result));
      this.deliver(message, number, cell);
      if (traceparent) traceparents.set(message, traceparent);
    }
    // A message for a life that has ended goes to the next one by itself.
    else if (id > 0) super.posted(id, number, receipt, method, args);
  }

  protected other([, op, id, first, kill, isCancel]: Frame): void {
    const cell = this.cells.get(id);
    if (op === Op.Input) this.input = first;
    else if (op === Op.Trace) this.traceparent = first as string;
    else if (op === Op.Start) this.start(id, first as Order);
    else if (!first) cell?.leave();
    else if (isCancel) cell?.request(first as CancelledError, kill as boolean);
    else cell?.halt(first as CancelledError, kill as boolean);
  }

  private hear(frame: Frame): void {
    this.received++;
    if (this.isIdle) {
      this.isIdle = false;
      this.run.host.whenIdle(() => {
        this.isIdle = true;
        this.send(Op.Idle, this.received);
      });
    }
    this.receive(frame);
  }

  /** Passes an event on, with what of it can cross. */
  private pass(op: Op, names: unknown[], error: unknown, args: readonly unknown[]): void {
    try {
      this.send(op, 0, names, error, ...args);
    } catch {
      this.send(op, 0, names, codec.isError(error) ? error : String(error));
    }
  }

  private start(id: number, order: Order): void {
    const publish = (snapshot: SnapshotData): void => sendSnapshot(snapshot, (data) => this.send(Op.Publish, id, data));
    const behaviour = ({ factory, machine }: Definition): Factory =>
      machine ? statechartFactory(machine, publish) : (factory as Factory);
    const factory: Factory = async (input, ctx) =>
      behaviour(await followActor(order.definition, this.scope.runtime.probe, isDefinition))(input, ctx);
    const cell = new HostedCell(this, id, order, factory, this.input);
    this.input = undefined;
    this.cells.set(id, cell);
    cell.watch({
      taskEnded: () => {
        this.cells.delete(id);
        sendEnd(this, Op.Exit, id, cell);
      },
    });
    this.scope.admit(cell);
    cell.launch();
  }
}

/** It never returns: the dispatcher terminates the thread once its last actor has ended. */
export const host = defineJob(import.meta.url, 'actors', (options: DispatcherOptions, ctx) => {
  const run = ctx as JobRun;
  return new Promise<never>(() => new Host(run, createThreadScope(run.host, options)));
});
