import { ClosedError, check, Fifo, type Scope, scopeNode, type Task, type WaitOptions } from '../../../core/index.js';
import { Line, NAME_CHECKS, type Named, titleOf, type Waiter } from './waiter.js';

/** A bounded queue between tasks. An item has been sent if and only if its `send` completed. */
export interface Channel<T> {
  /** How many items it holds. */
  readonly size: number;
  readonly isClosed: boolean;
  /** Waits for room, as a task of `scope`. Faults with `ERR_CLOSED` if the channel closes first. */
  send(scope: Scope, item: T, options?: WaitOptions): Task<void>;
  /** Waits for an item, as a task of `scope`. Faults with `ERR_CLOSED` once the channel is closed and empty. */
  receive(scope: Scope, options?: WaitOptions): Task<T>;
  /** Sends if that needs no wait, and says whether it did. */
  trySend(item: T): boolean;
  /** Receives if that needs no wait. */
  tryReceive(): { value: T } | undefined;
  /** Receives until the channel is closed and empty. */
  values(scope: Scope): AsyncIterable<T>;
  /** Takes no more items. Those that it holds can still be received. */
  close(): void;
}

class BoundedChannel<T> implements Channel<T> {
  private readonly items = new Fifo<T>();
  private readonly senders: Line<void, T>;
  private readonly receivers: Line<T>;
  private closure: ClosedError | undefined;

  constructor(
    private readonly capacity: number,
    private readonly title: string,
  ) {
    this.senders = new Line(`send to ${title}`, () => 'finds no room, and nobody receives');
    this.receivers = new Line(`receive from ${title}`, () => 'finds no item, and nobody sends or closes');
  }

  get size(): number {
    return this.items.size;
  }

  get isClosed(): boolean {
    return this.closure !== undefined;
  }

  send(scope: Scope, item: T, options?: WaitOptions): Task<void> {
    const sender = this.senders.join(scope, options, item);
    if (sender.isDone) return sender;
    if (this.closure) sender.refuse('fault', this.closure);
    else if (this.senders.size === 1 && this.hasRoom) {
      sender.choose();
      this.put(item);
      sender.serve();
    }
    return sender;
  }

  receive(scope: Scope, options?: WaitOptions): Task<T> {
    const receiver = this.receivers.join(scope, options, undefined);
    if (receiver.isDone) return receiver;
    if (this.hasItem) receiver.choose().serve(this.take());
    else if (this.closure) receiver.refuse('fault', this.closure);
    return receiver;
  }

  trySend(item: T): boolean {
    if (this.closure || !this.hasRoom) return false;
    this.put(item);
    return true;
  }

  tryReceive(): { value: T } | undefined {
    return this.hasItem ? { value: this.take() } : undefined;
  }

  values(scope: Scope): AsyncIterable<T> {
    return this.receiveAll(scopeNode(scope));
  }

  private async *receiveAll(scope: Scope): AsyncGenerator<T, void, undefined> {
    while (!this.closure || this.hasItem) {
      const receiver = this.receive(scope);
      await receiver.wait();
      if (!this.closure || receiver.error !== this.closure) yield receiver.result;
    }
  }

  close(): void {
    this.closure ??= new ClosedError(`The ${this.title} is closed.`);
    const waiters = [this.senders, this.receivers].flatMap((line) =>
      Array.from({ length: line.size }, () => line.shift()),
    );
    for (const waiter of waiters) waiter?.step('fault', this.closure);
  }

  private get hasRoom(): boolean {
    return this.receivers.size > 0 || this.items.size < this.capacity;
  }

  private get hasItem(): boolean {
    return this.items.size > 0 || this.senders.size > 0;
  }

  private put(item: T): void {
    const receiver = this.receivers.peek();
    if (receiver) receiver.serve(item);
    else this.items.push(item);
  }

  /** The first waiting sender moves up. It is told last, when the channel is in order again. */
  private take(): T {
    const sender: Waiter<void, T> | undefined = this.senders.peek()?.choose();
    if (sender) this.items.push(sender.cargo);
    const item = this.items.shift() as T;
    sender?.serve();
    return item;
  }
}

const checkCapacity = check.count(0);

/** Makes a channel for the tasks of one event loop. With a capacity of 0, each sender waits for a receiver. */
export function createChannel<T>(capacity: number, options?: Named): Channel<T> {
  if (capacity !== Infinity) checkCapacity(capacity, 'capacity');
  check.options(options, NAME_CHECKS);
  return new BoundedChannel(capacity, titleOf('channel', options));
}
