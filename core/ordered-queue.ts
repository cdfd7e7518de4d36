// Deadlines and jobs nearly always arrive in the order in which they leave, and many are removed
// early. So an entry that belongs at the very end joins a linked list, where every operation takes
// constant time, and only one that jumps the line pays for a binary heap. The head of the queue is
// the earlier of the two heads.

/** The `place` of an entry that is in no queue. */
export const NOWHERE = -2;
const IN_LIST = -1;

/** The fields that an entry lends to the one queue that it is in. */
export interface QueueEntry<E> {
  /** `NOWHERE` at first; the queue keeps the entry's heap index here. */
  place: number;
  ahead: E | undefined;
  behind: E | undefined;
}

/** A priority queue from which any entry can be removed. */
export class OrderedQueue<E extends QueueEntry<E>> {
  size = 0;
  private head: E | undefined = undefined;
  private tail: E | undefined = undefined;
  private readonly heap: E[] = [];

  constructor(private readonly precedes: (a: E, b: E) => boolean) {}

  /** The entry that leaves last, as long as none has jumped the line. */
  get last(): E | undefined {
    return this.tail;
  }

  peek(): E | undefined {
    if (this.heap.length === 0) return this.head;
    const top = this.heap[0] as E;
    return this.head && this.precedes(this.head, top) ? this.head : top;
  }

  shift(): E | undefined {
    const entry = this.peek();
    if (entry) this.remove(entry);
    return entry;
  }

  add(entry: E): void {
    this.size++;
    if (this.tail && this.precedes(entry, this.tail)) {
      this.settle(entry, this.heap.push(entry) - 1);
      return;
    }
    entry.place = IN_LIST;
    entry.ahead = this.tail;
    if (this.tail) this.tail.behind = entry;
    else this.head = entry;
    this.tail = entry;
  }

  /** Returns false if the entry was not queued. */
  remove(entry: E): boolean {
    const { place, ahead, behind } = entry;
    if (place === NOWHERE) return false;
    this.size--;
    if (place === IN_LIST) {
      if (ahead) ahead.behind = behind;
      else this.head = behind;
      if (behind) behind.ahead = ahead;
      else this.tail = ahead;
      entry.ahead = entry.behind = undefined;
    } else {
      const last = this.heap.pop() as E;
      if (last !== entry) this.settle(last, place);
    }
    entry.place = NOWHERE;
    return true;
  }

  /** Moves an entry up or down the heap from the hole at `index` to where it belongs. */
  private settle(entry: E, index: number): void {
    const { heap, precedes } = this;
    let hole = index;
    while (hole > 0 && precedes(entry, heap[(hole - 1) >> 1] as E)) {
      hole = this.fill(hole, (hole - 1) >> 1);
    }
    for (let child = 2 * hole + 1; child < heap.length; child = 2 * hole + 1) {
      if (child + 1 < heap.length && precedes(heap[child + 1] as E, heap[child] as E)) child++;
      if (!precedes(heap[child] as E, entry)) break;
      hole = this.fill(hole, child);
    }
    heap[hole] = entry;
    entry.place = hole;
  }

  private fill(hole: number, from: number): number {
    const moved = this.heap[from] as E;
    this.heap[hole] = moved;
    moved.place = hole;
    return from;
  }
}
