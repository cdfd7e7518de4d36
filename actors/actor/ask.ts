import { Flag, LimitedTask, type TaskNode, type WaitOptions } from '../../core/index.js';
import { type Address, Fate, Letter, type Sender } from './letter.js';

/** The task of an ask. It ends with its actor at the latest, so it needs no place in a scope. */
export class Ask extends LimitedTask<unknown> implements Sender {
  private letter: Letter | undefined = undefined;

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
    return `waits for an answer from ${label(this.letter?.address ?? this.address)}`;
  }

  submit(args: unknown[], options: WaitOptions | undefined): this {
    if (options) this.limit(options);
    if (this.isDone) return this;
    this.letter = new Letter(this.method, args, this);
    const refusal = this.address.post(this.letter);
    if (refusal) this.step('fault', refusal);
    if (this.isDone) this.flags |= Flag.Refused;
    return this;
  }

  begun(): boolean {
    this.step('start');
    return !this.isDone;
  }

  settle(fate: Fate, value: unknown): boolean {
    if (this.isDone) return false;
    this.letter = undefined;
    this.step(fate === Fate.Answered ? 'complete' : 'fault', value);
    return true;
  }

  protected override release(): void {
    this.letter?.address?.recall(this.letter);
    this.letter = undefined;
    super.release();
  }
}
