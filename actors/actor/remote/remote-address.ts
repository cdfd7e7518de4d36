import { ActorStoppedError, type CancelledError, Flag, notCloneable, TaskNode } from '../../../core/index.js';
import { develop, Feed, type Picture } from '../feed.js';
import { type Address, Fate, type Letter } from '../letter.js';
import { Op, Receipt, type Sealed, seal } from './frame.js';
import type { Link } from './link.js';

/** Copies a letter for the address `id` at the other end of a link, or returns why it cannot cross. */
export function sealLetter(letter: Letter, id: number, mustHear: boolean): Error | undefined {
  const { number, sender, method, args, address } = letter;
  const receipt = sender?.wantsResult ? Receipt.Result : sender || mustHear ? Receipt.Fate : Receipt.None;
  try {
    letter.sealed = seal([0, Op.Post, id, number, receipt, method, ...args]);
    return undefined;
  } catch (error) {
    return notCloneable('message', `${address?.name}.${method}`, error);
  }
}

/** An actor at the other end of a link. Its task mirrors the real one, whose owner answers for a fault. */
export class RemoteAddress extends TaskNode implements Address {
  readonly feed: Feed | undefined;
  ref: object | undefined;

  constructor(
    readonly link: Link,
    readonly remoteId: number,
    readonly name: string,
    first: Picture | undefined,
  ) {
    super(link.scope);
    this.flags |= Flag.Claimed;
    this.feed = first && new Feed(this, () => develop(first, undefined));
    this.step('start');
  }

  get home(): Link['scope'] {
    return this.owner;
  }

  post(letter: Letter): Error | undefined {
    const { link } = this;
    letter.address = this;
    if (this.isDone) {
      letter.settle(Fate.Undelivered, new ActorStoppedError(`"${this.name}" has stopped, and takes no more messages.`));
      return undefined;
    }
    // What a thread has sent outlives the thread. What it is sent may die with it, and must then be reported.
    const refusal = sealLetter(letter, this.remoteId, link.isHome);
    if (refusal || letter.sender?.begun() === false) return refusal;
    if (letter.sender || link.isHome) link.expect(letter.number, (fate, value) => letter.settle(fate, value));
    link.sendSealed(letter.sealed as Sealed);
    return undefined;
  }

  recall(letter: Letter): void {
    this.link.send(Op.Recall, letter.number);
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

  leave(): void {
    this.link.send(Op.Leave, this.remoteId);
  }

  protected override interrupt(cancellation: CancelledError, kill: boolean): void {
    this.link.send(Op.Cancel, this.remoteId, cancellation, kill);
  }
}
