import {
  ActorStoppedError,
  type CancelledError,
  type Packed,
  type ScopeNode,
  type TaskState,
} from '../../../core/index.js';
import { reviveSnapshot, type SnapshotData } from '../feed.js';
import { type Address, Message, Outcome, type Sealed } from '../message.js';
import { type Frame, Op, POST_HEAD, type PostFrame, Receipt, seal, unseal } from './frame.js';
import type { Expectation, LinkEnd } from './link-end.js';
import { type Description, RefTable } from './ref-table.js';
import { RemoteSender } from './remote-sender.js';

/** One end of the talk between a dispatcher and one of its actor threads. It carries refs and their messages. */
export abstract class Link implements LinkEnd {
  readonly incoming = new Map<number, Message>();
  isClosed = false;
  private readonly refs: RefTable = new RefTable(this);
  private readonly expected = new Map<number, Expectation>();
  private nextRefs: Address[] | undefined = undefined;
  private lastOwnNumber = 0;

  constructor(
    readonly scope: ScopeNode,
    readonly isHome: boolean,
  ) {}

  protected abstract write(packed: Packed): void;
  /** Takes the frames that only this end knows. */
  protected abstract other(frame: Frame): void;

  send(op: Op, id: number, ...values: unknown[]): void {
    this.sendSealed(seal([0, op, id, ...values]));
  }

  sendSealed({ parcel, refs }: Sealed): void {
    if (this.isClosed) return;
    if (refs) this.refs.introduce(refs, () => this.write(parcel));
    else this.write(parcel);
  }

  expect(number: number, expectation: Expectation): void {
    this.expected.set(number, expectation);
  }

  expectOwn(expectation: Expectation): number {
    this.expect(--this.lastOwnNumber, expectation);
    return this.lastOwnNumber;
  }

  protected receive(frame: Frame): void {
    unseal(frame, this.nextRefs);
    this.nextRefs = undefined;
    const { refs } = this;
    const [, op, id, first, second] = frame;
    if (op === Op.Post) this.unpackMail(frame as PostFrame);
    else if (op === Op.Settle) this.settled(id, first as Outcome, second);
    else if (op === Op.Refs) this.nextRefs = (first as Description[]).map((description) => refs.resolve(description));
    else if (op === Op.Recall) this.recalled(this.incoming.get(id));
    else if (op === Op.Ready)
      void refs.exports
        .get(id)
        ?.ready()
        .then(() => this.send(Op.Settle, first as number));
    else if (op === Op.Leave) refs.exports.get(id)?.leave();
    else if (op === Op.Cancel) refs.exports.get(id)?.request(first as CancelledError, second as boolean);
    else if (op === Op.Heed) refs.heed(id, first as boolean);
    else if (op === Op.Snapshot) refs.imports.get(id)?.feed?.publish(reviveSnapshot(first as SnapshotData, undefined));
    else if (op === Op.Ended) refs.ended(id, first as TaskState, second);
    else if (op === Op.Forget) refs.exports.delete(id);
    else this.other(frame);
  }

  /** Takes one message of a frame. */
  protected posted(id: number, number: number, receipt: number, method: string, args: unknown[]): void {
    const sender = receipt === Receipt.None ? undefined : new RemoteSender(this, number, receipt === Receipt.Result);
    this.deliver(new Message(method, args, sender), number, this.refs.exports.get(id) as Address);
  }

  protected deliver(message: Message, number: number, address: Address): void {
    if (message.sender) this.incoming.set(number, message);
    const { telemetry } = this.scope.runtime;
    // Whichever span is active while a thread's frames are read has nothing to do with this message.
    const refusal = telemetry
      ? telemetry.from({ traceparent: null }, address.post.bind(address, message))
      : address.post(message);
    if (refusal) message.settle(Outcome.Undelivered, refusal);
  }

  protected settled(number: number, outcome: Outcome, value: unknown): void {
    const expectation = this.expected.get(number);
    this.expected.delete(number);
    expectation?.(outcome, value);
  }

  /** The other end is gone, by `error` if it crashed. */
  protected sever(error: Error | undefined): void {
    this.isClosed = true;
    this.refs.sever(error);
    for (const message of this.incoming.values()) if (message.sender?.wantsResult) message.address?.recall(message);
    this.incoming.clear();
    for (const number of this.expected.keys()) {
      this.settled(number, Outcome.Undelivered, error ?? new ActorStoppedError("The actor's thread has ended."));
    }
  }

  private unpackMail(frame: PostFrame): void {
    const [, , id, receipt, method, arity] = frame;
    for (let at = POST_HEAD; at < frame.length; at += 1 + arity) {
      this.posted(id, frame[at] as number, receipt, method, frame.slice(at + 1, at + 1 + arity));
    }
  }

  /** Only an ask is recalled, once it has ended, so the receipt merely frees its number. */
  private recalled(message: Message | undefined): void {
    if (!message) return;
    message.address?.recall(message);
    if (!(message.sender as RemoteSender).hasBegun) message.settle(Outcome.Undelivered, undefined);
  }
}
