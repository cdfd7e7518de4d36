import { Fifo } from '../../../core/index.js';
import type { Claim } from '../engine/claim.js';
import { mayBeFull, PAGE, sizeOf } from '../store/pages.js';
import type { Message } from '../store/store.js';

/** The front of an actor's mail. It holds about a page, however much waits in the store. */
export class Mailbox {
  private readonly messages = new Fifo<Message>();
  private size = 0;
  /** All messages up to this number have been here, or had left the store before. */
  private read = 0;
  private hasRead = false;

  constructor(private readonly claim: Claim) {
    claim.onMessage = (message) => {
      if (this.hasRead && message.number === this.read + 1 && this.size < PAGE.size) this.add(message);
    };
  }

  /** Whether the store is known to have messages that are not here. */
  get isBehind(): boolean {
    return this.read < this.claim.inbox.seen;
  }

  peek(): Message | undefined {
    return this.messages.peek();
  }

  shift(): void {
    this.size -= sizeOf(this.messages.shift() as Message);
  }

  /** Reads the next page. */
  async fetch(): Promise<void> {
    const { claim } = this;
    const { seen } = claim.inbox;
    const page = await claim.withRetries(() => claim.host.store.call('mail', { id: claim.run.id, after: this.read }));
    for (const message of page) if (message.number > this.read) this.add(message);
    if (!mayBeFull(page)) this.read = Math.max(this.read, seen);
    this.hasRead = true;
    claim.announce(this.read);
  }

  private add(message: Message): void {
    this.messages.push(message);
    this.size += sizeOf(message);
    this.read = message.number;
  }
}
