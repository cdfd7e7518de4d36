import { notCloneable, referTo, type ScopeNode } from '../../../core/index.js';
import type { Keeper } from '../../supervision/member.js';
import { Cell, type Life } from '../cell.js';
import type { Blueprint } from '../definition.js';
import { develop, type Picture } from '../feed.js';
import type { Letter } from '../letter.js';
import type { ActorOptions } from '../options.js';
import { refOf } from '../ref.js';
import { Op, type Sealed, seal } from './frame.js';
import type { Order } from './host.js';
import { Placement } from './placement.js';
import { sealLetter } from './remote-address.js';
import { RemoteLife } from './remote-life.js';

/** An actor whose lives are on a thread. Its mailbox stays here, and so survives that thread. */
export class RemoteCell extends Cell {
  /** Names it on the link. It is negative, to keep clear of the ids of refs. */
  readonly key = -this.id;
  declare protected current: RemoteLife | undefined;
  input: Sealed | undefined = undefined;
  placement: Placement | undefined = undefined;

  constructor(
    owner: ScopeNode,
    keeper: Keeper | undefined,
    options: ActorOptions,
    private readonly blueprint: Blueprint,
  ) {
    super(owner, keeper, options, options.name ?? blueprint.name);
  }

  /** What a thread needs to begin the current life. */
  get order(): Order {
    const { blueprint, name, lives, grace } = this;
    return {
      definition: referTo(blueprint, this.owner.runtime.probe),
      name,
      options: { grace, onError: this.options.onError, mailbox: Infinity },
      attempt: lives,
      self: blueprint.machine ? undefined : (refOf(this) as Order['self']),
    };
  }

  /** Takes the input, as it is now, for every life. */
  submitWith(input: unknown): this {
    try {
      this.input = seal([0, Op.Input, this.key, input]);
    } catch (error) {
      this.refuse('fault', notCloneable('input', this.name, error));
      return this;
    }
    if (this.submit().isDone) return this;
    this.placement = Placement.enter(this.owner, this.options.thread as string);
    // Now, so that the threads of a supervisor's children boot side by side.
    this.placement.open();
    return this;
  }

  pictured(picture: Picture): void {
    this.feed?.publish(develop(picture, this.blueprint.machine));
  }

  override changed(): void {
    this.current?.answerFlushes();
    super.changed();
  }

  protected createLife(): Life {
    return new RemoteLife(this, (this.placement as Placement).open());
  }

  protected override prepare(letter: Letter): Error | undefined {
    return sealLetter(letter, this.key, true);
  }

  protected override release(): void {
    super.release();
    this.placement?.leave();
    this.placement = this.input = undefined;
  }
}
