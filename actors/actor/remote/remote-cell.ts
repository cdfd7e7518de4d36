import { codec, type Isolation, referTo, type ScopeNode } from '../../../core/index.js';
import type { Parent } from '../../supervision/member.js';
import { Cell, type Life } from '../cell.js';
import type { Definition } from '../definition.js';
import { reviveSnapshot, type SnapshotData } from '../feed.js';
import type { Message, Sealed } from '../message.js';
import type { ActorOptions } from '../options.js';
import { refOf } from '../ref.js';
import { Op, seal } from './frame.js';
import type { Order } from './host.js';
import { isBatchable } from './mail-batch.js';
import { Placement } from './placement.js';
import { sealMessage } from './remote-address.js';
import { RemoteLife, type RemoteOwner } from './remote-life.js';

/** An actor whose lives are on a thread. Its mailbox stays here, and so survives that thread. */
export class RemoteCell extends Cell implements RemoteOwner {
  /** Names it on the link. It is negative, to keep clear of the ids of refs. */
  readonly key = -this.id;
  declare protected current: RemoteLife | undefined;
  input: Sealed | undefined = undefined;
  placement: Placement | undefined = undefined;

  constructor(
    owner: ScopeNode,
    parent: Parent | undefined,
    options: ActorOptions,
    private readonly definition: Definition,
    private readonly isolation: Isolation,
  ) {
    super(owner, parent, options, options.name ?? definition.name);
  }

  /** What a thread needs to begin the current life. */
  get order(): Order {
    const { definition, name, lives, grace } = this;
    return {
      definition: referTo(definition, this.owner.runtime.probe),
      name,
      options: { grace, onError: this.options.onError, mailbox: Infinity },
      attempt: lives,
      self: definition.machine ? undefined : (refOf(this) as Order['self']),
    };
  }

  /** Takes the input, as it is now, for every life. */
  submitWith(input: unknown): this {
    try {
      this.input = seal([0, Op.Input, this.key, input]);
      this.mustFit(this.input);
    } catch (error) {
      this.refuse('fault', codec.notCloneable('input', this.name, error));
      return this;
    }
    if (this.submit().isDone) return this;
    this.placement = Placement.enter(this.owner, this.options.thread ?? 'dedicated', this.isolation);
    // Now, so that the threads of a supervisor's children boot side by side.
    this.placement.open();
    return this;
  }

  publish(data: SnapshotData): void {
    this.feed?.publish(reviveSnapshot(data, this.definition.machine));
  }

  override changed(): void {
    this.current?.answerFlushes();
    super.changed();
  }

  /** Throws now if it could not leave for a process later, when nobody would hear of that. */
  private readonly mustFit = ({ parcel }: Sealed): void => {
    if (this.isolation === 'process' && !this.owner.runtime.probe) codec.serialize(parcel);
  };

  protected createLife(): Life {
    return new RemoteLife(this, (this.placement as Placement).open());
  }

  protected override prepare(message: Message): Error | undefined {
    return isBatchable(message) ? undefined : sealMessage(message, this.key, true, this.mustFit);
  }

  protected override release(): void {
    super.release();
    this.placement?.leave();
    this.placement = this.input = undefined;
  }
}
