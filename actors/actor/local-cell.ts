import type { ScopeNode } from '../../core/index.js';
import type { Keeper } from '../supervision/member.js';
import { Cell, type Life } from './cell.js';
import type { Factory } from './definition.js';
import type { Address } from './letter.js';
import { LocalLife } from './local-life.js';
import type { ActorOptions } from './options.js';

/** An actor on this event loop. Its messages are not copied. */
export class LocalCell extends Cell {
  constructor(
    owner: ScopeNode,
    keeper: Keeper | undefined,
    options: ActorOptions,
    name: string,
    readonly factory: Factory,
    public input: unknown,
  ) {
    super(owner, keeper, options, name);
  }

  /** Where `ctx.self` leads. */
  get identity(): Address {
    return this;
  }

  /** Calls back once all the mail that the actor has been sent so far is in this mailbox, or past it. */
  afterMail(callback: () => void): void {
    callback();
  }

  protected override release(): void {
    super.release();
    this.input = undefined;
  }

  protected createLife(): Life {
    return new LocalLife(this, this.lives);
  }
}
