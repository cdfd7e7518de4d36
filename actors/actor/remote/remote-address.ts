import { ActorStoppedError, type CancelledError, codec, Flag, TaskNode, type Watcher } from '../../../core/index.js';
import { Feed, reviveSnapshot, type SnapshotData } from '../feed.js';
import { type Address, type Message, Outcome, type Sealed } from '../message.js';
import { Notice } from '../notice.js';
import { Op, Receipt, seal } from './frame.js';
import type { LinkEnd } from './link-end.js';

/** With `mustHear`, a tell gets a receipt too. */
export function receiptFor({ sender }: Message, mustHear: boolean): number {
  return sender?.wantsResult ? Receipt.Result : sender || mustHear ? Receipt.Outcome : Receipt.None;
}

/** Copies a message for the address `id` at the other end of a link, or returns why it cannot cross. */
export function sealMessage(
  message: Message,
  id: number,
  mustHear: boolean,
  check?: (sealed: Sealed) => void,
): Error | undefined {
  const { number, method, args, address } = message;
  try {
    message.sealed = seal([0, Op.Post, id, receiptFor(message, mustHear), method, args.length, number, ...args]);
    check?.(message.sealed);
    return undefined;
  } catch (error) {
    return codec.notCloneable('message', `${address?.name}.${method}`, error);
  }
}

/** An actor at the other end of a link. Its task mirrors the real one, whose owner answers for a fault that is not observed here. */
export class RemoteAddress extends TaskNode implements Address {
  readonly feed: Feed | undefined;
  ref: object | undefined = undefined;
  private notices: Set<Watcher> | undefined = undefined;

  constructor(
    readonly link: LinkEnd,
    readonly remoteId: number,
    readonly name: string,
    first: SnapshotData | undefined,
  ) {
    super(link.scope);
    this.flags |= Flag.Claimed;
    this.feed = first && new Feed(this, () => reviveSnapshot(first, undefined));
    this.step('start');
  }

  get home(): LinkEnd['scope'] {
    return this.owner;
  }

  post(message: Message): Error | undefined {
    const { link } = this;
    message.address = this;
    if (this.isDone) {
      message.settle(
        Outcome.Undelivered,
        new ActorStoppedError(`"${this.name}" has stopped, and takes no more messages.`),
      );
      return undefined;
    }
    // What a thread has sent outlives the thread. What it is sent may die with it, and must then be reported.
    const refusal = sealMessage(message, this.remoteId, link.isHome);
    if (refusal || message.sender?.begun() === false) return refusal;
    if (message.sender || link.isHome) link.expect(message.number, (outcome, value) => message.settle(outcome, value));
    link.sendSealed(message.sealed as Sealed);
    return undefined;
  }

  recall(message: Message): void {
    this.link.send(Op.Recall, message.number);
  }

  ready(): Promise<void> {
    return new Promise((resolve) => {
      if (this.isDone) resolve();
      else
        this.link.send(
          Op.Ready,
          this.remoteId,
          this.link.expectOwn(() => resolve()),
        );
    });
  }

  override mark(flag: typeof Flag.Observed | typeof Flag.Claimed): void {
    const isNews = !(this.flags & flag);
    super.mark(flag);
    if (isNews) this.tellHeed();
  }

  override watch(watcher: Watcher): void {
    if (watcher instanceof Notice) {
      this.notices ??= new Set();
      this.notices.add(watcher);
      this.tellHeed();
    }
    super.watch(watcher);
  }

  override unwatch(watcher: Watcher): void {
    super.unwatch(watcher);
    if (this.notices?.delete(watcher)) this.tellHeed();
  }

  leave(): void {
    this.link.send(Op.Leave, this.remoteId);
  }

  protected override interrupt(cancellation: CancelledError, kill: boolean): void {
    this.link.send(Op.Cancel, this.remoteId, cancellation, kill);
  }

  /** Ahead of the end, since the owner does not wait to hear whether a fault is observed here. */
  private tellHeed(): void {
    if (!this.isDone) this.link.send(Op.Heed, this.remoteId, !!(this.flags & Flag.Observed || this.notices?.size));
  }
}
