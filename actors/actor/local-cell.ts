import type { ScopeNode } from '../../core/index.js';
import type { Parent } from '../supervision/member.js';
import { Cell, type Life } from './cell.js';
import type { Factory } from './definition.js';
import { type LifeOwner, LocalLife } from './local-life.js';
import type { Address } from './message.js';
import type { ActorOptions } from './options.js';

/** An actor on this event loop. Its messages are not copied. */
export class LocalCell extends Cell implements LifeOwner {
  constructor(
    owner: ScopeNode,
    parent: Parent | undefined,
    options: ActorOptions,
    name: string,
    readonly factory: Factory,
    public input: unknown,
  ) {
    super(owner, parent, options, name);
  }

  get identity(): Address {
    return this;
  }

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
