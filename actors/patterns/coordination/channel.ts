import {
  ClosedError,
  check,
  Fifo,
  Flag,
  NOWHERE,
  OrderedQueue,
  type QueueEntry,
  type Refund,
  type Scope,
  scopeNode,
  type Task,
  type WaitOptions,
  warnOnce,
} from '../../../core/index.js';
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

/** An item that a receive has given back. */
interface Returned<T> extends QueueEntry<Returned<T>> {
  readonly item: T;
  readonly number: number;
}

class BoundedChannel<T> implements Channel<T> {
  private readonly items = new Fifo<T>();
  private readonly senders: Line<void, T>;
  /** A receiver that has been served carries its item's number. */
  private readonly receivers: Line<T, number>;
  /** They come before `items`, in the order in which they first left. */
  private readonly returned = new OrderedQueue<Returned<T>>((a, b) => a.number < b.number);
  private lastNumber = 0;
  private closure: ClosedError | undefined;

  constructor(
    private readonly capacity: number,
    private readonly title: string,
  ) {
    this.senders = new Line(
      `send to ${title}`,
      () => 'finds no room, and nobody receives',
      (_, lostRace) => void (lostRace && this.warnOfSend()),
    );
    this.senders.isForSends = true;
    this.receivers = new Line(
      `receive from ${title}`,
      () => 'finds no item, and nobody sends or closes',
      (receiver) => this.putBack(receiver),
    );
  }

  get size(): number {
    return this.returned.size + this.items.size;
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
    const receiver = this.receivers.join(scope, options, 0);
    if (receiver.isDone) return receiver;
    if (this.hasItem) this.choose(receiver).serve(this.take());
    else if (this.closure) receiver.refuse('fault', this.closure);
    return receiver;
  }

  trySend(item: T): boolean {
    if (this.closure || !this.hasRoom) return false;
    this.put(item);
    return true;
  }

  tryReceive(): { value: T } | undefined {
    this.receivers.strays?.replace(undefined);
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
    return this.receivers.size > 0 || this.size < this.capacity;
  }

  private get hasItem(): boolean {
    return this.size > 0 || this.senders.size > 0;
  }

  private put(item: T): void {
    const receiver = this.receivers.peek();
    if (receiver) this.choose(receiver).serve(item);
    else this.items.push(item);
  }

  /** Commits a receiver to the next item. */
  private choose(receiver: Waiter<T, number>): Waiter<T, number> {
    const { task } = receiver.owner;
    if (task) task.flags |= task.flags & Flag.Received ? Flag.ReceivedAgain : Flag.Received;
    receiver.cargo = this.returned.peek()?.number ?? ++this.lastNumber;
    return receiver.choose();
  }

  /** The first waiting sender moves up. It is told last, when the channel is in order again. */
  private take(returned = this.returned.peek()): T {
    // Items that were given back may have filled it beyond its capacity.
    const sender = this.size <= this.capacity ? this.senders.peek()?.choose() : undefined;
    if (sender) this.items.push(sender.cargo);
    if (returned) this.returned.remove(returned);
    const item = returned ? returned.item : (this.items.shift() as T);
    sender?.serve();
    return item;
  }

  private putBack({ outcome, cargo: number }: Waiter<T, number>): Refund {
    const returned: Returned<T> = { item: outcome as T, number, place: NOWHERE, ahead: undefined, behind: undefined };
    this.returned.add(returned);
    const receiver = this.receivers.peek();
    if (receiver) this.choose(receiver).serve(this.take());
    return { isAvailable: () => returned.place !== NOWHERE, retake: () => void this.take(returned) };
  }

  /** A send is never undone: its sender may have relied on it, and its item may have been received. */
  private warnOfSend(): void {
    warnOnce(
      `A send to ${this.title} lost a race() after it had completed, so its item has been sent all the same. ` +
        'To send to only one of several channels, call trySend on each in turn, and race their sends if none has room.',
    );
  }
}

const checkCapacity = check.count(0);

/** Makes a channel for the tasks of one event loop. With a capacity of 0, each sender waits for a receiver. */
export function createChannel<T>(capacity: number, options?: Named): Channel<T> {
  if (capacity !== Infinity) checkCapacity(capacity, 'capacity');
  check.options(options, NAME_CHECKS);
  return new BoundedChannel(capacity, titleOf('channel', options));
}
