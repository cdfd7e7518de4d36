import { notCloneable } from '../../../core/index.js';
import { Fate, type Sender } from '../letter.js';
import { Op } from './frame.js';
import type { Link } from './link.js';

/** Stands for a sender at the other end of a link. */
export class FarSender implements Sender {
  hasBegun = false;

  constructor(
    protected readonly link: Link,
    /** The letter's number over there. */
    protected readonly number: number,
    readonly wantsResult: boolean,
  ) {}

  begun(): boolean {
    this.hasBegun = true;
    return true;
  }

  settle(fate: Fate, value: unknown): boolean {
    const { link, number } = this;
    const letter = link.incoming.get(number);
    if (!letter) return false;
    link.incoming.delete(number);
    const isWanted = this.wantsResult || fate === Fate.Undelivered;
    try {
      if (isWanted && value !== undefined) link.send(Op.Settle, number, fate, value);
      else link.send(Op.Settle, number, fate);
    } catch (cause) {
      const part = fate === Fate.Answered ? 'result' : 'thrown value';
      link.send(
        Op.Settle,
        number,
        Fate.Undelivered,
        notCloneable(part, `${letter.address?.name}.${letter.method}`, cause),
      );
    }
    return isWanted;
  }
}
