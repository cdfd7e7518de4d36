import { Flag, LimitedTask, type TaskNode, type WaitOptions } from '../../core/index.js';
import { type Address, Message, Outcome, type Sender } from './message.js';

/** The task of an ask. It ends with its actor at the latest, so it needs no place in a scope. */
export class Ask extends LimitedTask<unknown> implements Sender {
  private message: Message | undefined = undefined;

  constructor(
    private readonly address: Address,
    private readonly method: string,
  ) {
    super(address.home);
  }

  get name(): string {
    return `${this.address.name}.${this.method}`;
  }

  get wantsResult(): boolean {
    return true;
  }

  override obstacle(label: (task: TaskNode) => string): string {
    return `waits for an answer from ${label(this.message?.address ?? this.address)}`;
  }

  submit(args: unknown[], options: WaitOptions | undefined): this {
    if (options) this.limit(options);
    if (this.isDone) return this;
    this.message = new Message(this.method, args, this);
    const refusal = this.address.post(this.message);
    if (refusal) this.step('fault', refusal);
    if (this.isDone) this.flags |= Flag.Refused;
    return this;
  }

  begun(): boolean {
    this.step('start');
    return !this.isDone;
  }

  settle(outcome: Outcome, value: unknown): boolean {
    if (this.isDone) return false;
    this.message = undefined;
    this.step(outcome === Outcome.Answered ? 'complete' : 'fault', value);
    return true;
  }

  protected override release(): void {
    this.message?.address?.recall(this.message);
    this.message = undefined;
    super.release();
  }
}
