import { Fifo } from '../../../core/index.js';
import type { Message } from '../store/store.js';

/** `message` stands for asks too, and `child` for every kind that tells of a child. */
type Topic = 'message' | 'cancel' | 'retry' | 'child';

/** Whether it is from a user, and for the run's code. */
export const isUsers = ({ kind }: Pick<Message, 'kind'>): boolean => kind === 'message' || kind === 'ask';

const keyOf = (message: Message): string => {
  const { kind, type } = message;
  return `${isUsers(message) ? 'message' : kind === 'cancel' || kind === 'retry' ? kind : 'child'} ${type}`;
};

/** The mail that a run has not taken, as far as its engine has read it. No look-up depends on how much there is. */
export class Inbox {
  /** The number up to which the store's mail has been read. */
  seen = 0;
  private readonly messages = new Map<number, Message>();
  /** Numbers by topic and type, and those of all users' messages. Any but the first of each may have been taken. */
  private readonly lines = new Map<string, Fifo<number>>();
  private sent = new Fifo<number>();
  private arrivals: Message[] = [];

  get all(): Message[] {
    return [...this.messages.values()];
  }

  /** The oldest of the users' messages, whatever its type. */
  get oldest(): Message | undefined {
    return this.messages.get(this.sent.peek() as number);
  }

  first(topic: Topic, type = ''): Message | undefined {
    return this.messages.get(this.lines.get(`${topic} ${type}`)?.peek() as number);
  }

  /** In the order of their numbers. */
  add(messages: readonly Message[]): void {
    for (const message of messages) {
      const key = keyOf(message);
      if (!this.lines.has(key)) this.lines.set(key, new Fifo());
      this.lines.get(key)?.push(message.number);
      if (isUsers(message)) this.sent.push(message.number);
      this.messages.set(message.number, message);
      this.arrivals.push(message);
    }
  }

  /** Puts back messages that were taken. */
  restore(messages: readonly Message[]): void {
    const all = [...this.all, ...messages].sort((a, b) => a.number - b.number);
    this.messages.clear();
    this.lines.clear();
    this.sent = new Fifo();
    this.add(all);
  }

  remove(number: number): void {
    const key = keyOf(this.messages.get(number) as Message);
    const line = this.lines.get(key) as Fifo<number>;
    this.messages.delete(number);
    for (const numbers of [line, this.sent])
      while (numbers.size > 0 && !this.messages.has(numbers.peek() as number)) numbers.shift();
    if (line.size === 0) this.lines.delete(key);
  }

  /** What has been added since the last time. */
  takeArrivals(): Message[] {
    return this.arrivals.splice(0);
  }
}
