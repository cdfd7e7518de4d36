import { codec } from '../../../core/index.js';
import { Outcome, type Sender } from '../message.js';
import { Op } from './frame.js';
import type { LinkEnd } from './link-end.js';

/** Stands for a sender at the other end of a link. */
export class RemoteSender implements Sender {
  hasBegun = false;

  constructor(
    protected readonly link: LinkEnd,
    /** The message's number over there. */
    protected readonly number: number,
    readonly wantsResult: boolean,
  ) {}

  begun(): boolean {
    this.hasBegun = true;
    return true;
  }

  settle(outcome: Outcome, value: unknown): boolean {
    const { link, number } = this;
    const message = link.incoming.get(number);
    if (!message) return false;
    link.incoming.delete(number);
    const isWanted = this.wantsResult || outcome === Outcome.Undelivered;
    try {
      this.reply(outcome, isWanted ? value : undefined);
    } catch (cause) {
      const part = outcome === Outcome.Answered ? 'result' : 'thrown value';
      link.send(
        Op.Settle,
        number,
        Outcome.Undelivered,
        codec.notCloneable(part, `${message.address?.name}.${message.method}`, cause),
      );
    }
    return isWanted;
  }

  /** Throws if the value cannot cross. */
  protected reply(outcome: Outcome, value: unknown): void {
    this.link.send(Op.Settle, this.number, outcome, value);
  }
}
