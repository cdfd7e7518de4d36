import { NOWHERE, OrderedQueue, type QueueEntry } from '../ordered-queue.js';

interface Member {
  /** Called when everyone ahead in the lane has ended. */
  enqueue(): void;
}

/** A task's place in its lane. */
export class Turn implements QueueEntry<Turn> {
  place = NOWHERE;
  ahead: Turn | undefined = undefined;
  behind: Turn | undefined = undefined;

  constructor(
    readonly lane: unknown,
    readonly member: Member,
  ) {}
}

/** Lets the tasks of each lane go one at a time. An empty lane takes no memory. */
export class Lanes {
  private readonly lanes = new Map<unknown, OrderedQueue<Turn>>();

  /** Whose turn it is. */
  holder(lane: unknown): object | undefined {
    return this.lanes.get(lane)?.peek()?.member;
  }

  join(turn: Turn): void {
    const line = this.lanes.get(turn.lane) ?? new OrderedQueue<Turn>(() => false);
    this.lanes.set(turn.lane, line);
    line.add(turn);
    if (line.size === 1) turn.member.enqueue();
  }

  leave(turn: Turn): void {
    const line = this.lanes.get(turn.lane) as OrderedQueue<Turn>;
    const held = line.peek() === turn;
    line.remove(turn);
    if (line.size === 0) this.lanes.delete(turn.lane);
    else if (held) line.peek()?.member.enqueue();
  }
}
