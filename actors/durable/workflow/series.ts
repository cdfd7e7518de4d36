// Which record belongs to which call. A call is known by its kind, its name and its number among
// those of that name: its key. So calls with different names may change places. Among calls of one
// name, one with an input goes to the record of that input. For the rest only their order tells, and
// a new `await` in one branch can change that. So when several are in flight together, it is recorded
// where each was made: after how many entries, and how many microtasks later, and how many its own branch had
// gone through in all. A replay compares that.

import { Fifo } from '../../../core/index.js';
import type { Operation } from './operation.js';

/** Where a call was made, as it is stored. */
export type Position = [key: number, window: number, turn: number, fingerprint: string | null, depth: number];

const [KEY, WINDOW, TURN, FINGERPRINT, DEPTH] = [0, 1, 2, 3, 4] as const;

function add<K, V>(lists: Map<K, V[]>, key: K, value: V): void {
  if (!lists.get(key)?.push(value)) lists.set(key, [value]);
}

function tally<T>(items: readonly T[]): Map<T, number> {
  const counts = new Map<T, number>();
  for (const item of items) counts.set(item, (counts.get(item) ?? 0) + 1);
  return counts;
}

/** What the history says of the calls of one series. */
class Records {
  readonly fingerprints = new Map<number, string>();
  readonly positions = new Map<number, Position>();
  readonly windows = new Map<number, Position[]>();
  /** How many positions have each fingerprint. */
  readonly twins = new Map<string, number>();
}

/** Never added to. */
const NO_RECORDS = new Records();

/** The calls of one kind and name in one pass. Most series have one call, so what that does not need is made late. */
export class Series {
  /** The calls that have a key and have not ended. */
  readonly pending = new Map<number, Operation>();
  /** The sleeps that were cancelled. The end of one may have shared a commit with the entry that cancelled it. */
  withdrawn: Set<number> | undefined;
  /** The sleeps of one length that may have changed places. That matters only for the calls that they lead to. */
  doubtful: Set<number> | undefined;
  /** The calls of the open window. */
  fresh: Operation[] = [];
  private records = NO_RECORDS;
  /** The lowest key that no call has, and those above it that one does. */
  private free = 0;
  private taken: Set<number> | undefined;
  /** The last call, if it was alone in its window, and so has no position on record. */
  private loner: [Operation, window: number] | undefined;
  /** The rest is needed only once a call has met the record of another input. */
  private byInput: Map<string, Fifo<number>> | undefined;
  private displaced: Set<string> | undefined;
  private hasMoved = false;

  constructor(
    readonly kind: Operation['purpose']['kind'],
    readonly name: string,
    /** Format 1 numbered all calls of a run together, so none can change places. */
    private readonly isNumberedByRun: boolean,
  ) {}

  recordInput(key: number, fingerprint: string): void {
    this.ownRecords().fingerprints.set(key, fingerprint);
  }

  recordPosition(position: Position): void {
    const [key, window, , fingerprint] = position;
    const { positions, windows, twins } = this.ownRecords();
    positions.set(key, position);
    add(windows, window, position);
    if (fingerprint === null) return;
    this.recordInput(key, fingerprint);
    twins.set(fingerprint, (twins.get(fingerprint) ?? 0) + 1);
  }

  /**
   * Gives the calls of a window their keys. Returns the positions that must be recorded, or false if the calls may
   * have changed places.
   */
  close(window: number, isPending: (operation: Operation) => boolean, isDoubtful: boolean): Position[] | false {
    const { fresh, loner } = this;
    this.fresh = [];
    if (!this.number(fresh, window)) return false;
    if (!this.keepsOrder(fresh, window, isDoubtful)) {
      if (this.kind !== 'sleep') return false;
      for (const { key } of fresh) (this.doubtful ??= new Set()).add(key);
    }
    const isCrowded = fresh.length + this.pending.size > 1;
    const made = fresh.map((operation): [Operation, number] => [operation, window]);
    for (const operation of fresh) if (isPending(operation)) this.pending.set(operation.key, operation);
    this.loner = isCrowded ? undefined : made[0];
    if (!isCrowded) return [];
    const crowd = [...(loner && isPending(loner[0]) ? [loner] : []), ...made];
    for (const [{ landmark }] of crowd) landmark.isCrowded = true;
    return crowd
      .filter(([{ key }]) => !this.records.positions.has(key))
      .map(([{ key, site, purpose }, at]) => [key, at, site.turn, purpose.fingerprint ?? null, site.depth]);
  }

  private ownRecords(): Records {
    if (this.records === NO_RECORDS) this.records = new Records();
    return this.records;
  }

  private number(calls: readonly Operation[], window: number): boolean {
    let next = this.free;
    for (const call of calls) {
      while (this.taken?.has(next)) next++;
      call.key = this.isNumberedByRun ? call.index : next++;
    }
    if (this.isNumberedByRun) return true;
    const fits = calls.every((call) => !this.differs(call)) || this.matchInputs(calls, window);
    for (const { key } of calls) this.take(key);
    return fits && !calls.some((call) => this.isDisplaced(call));
  }

  /**
   * Moves each call to the record of its input, among those that were in flight together. One whose input is new keeps its
   * place, unless others have moved.
   */
  private matchInputs(calls: readonly Operation[], window: number): boolean {
    const inWindow = this.records.windows.get(window) ?? [];
    const sorted = (inputs: unknown[]): string => inputs.sort().join();
    // A sleep's length says little: a new backoff has the lengths of the old one, in other places.
    const isSleep = this.kind === 'sleep';
    const lengths = isSleep && sorted(calls.map(({ purpose }) => purpose.fingerprint));
    if (isSleep && lengths !== sorted(inWindow.map((position) => position[FINGERPRINT]))) return true;
    for (const call of calls) if (this.isExact(call)) this.take(call.key);
    const byInput = isSleep
      ? this.keysByInput(inWindow.map((position) => position[KEY]))
      : (this.byInput ??= this.keysByInput(this.records.positions.keys()));
    const rest: Operation[] = [];
    for (const call of calls.filter((call) => !this.isExact(call))) {
      const keys = byInput.get(call.purpose.fingerprint as string);
      while (keys?.size && this.isTaken(keys.peek() as number)) keys.shift();
      if (keys?.size) this.take((call.key = keys.shift() as number));
      else rest.push(call);
      this.hasMoved ||= this.isExact(call);
    }
    for (const call of rest) {
      this.take((call.key = this.free));
      if (!this.differs(call)) continue;
      if (this.hasMoved) return false;
      (this.displaced ??= new Set()).add(this.records.fingerprints.get(call.key) as string);
    }
    return true;
  }

  /** Whether the record of this call's input has gone to an earlier call, whose input only seemed to have changed. */
  private isDisplaced(call: Operation): boolean {
    const isNearRecords = call.key <= this.records.fingerprints.size;
    return isNearRecords && !!this.displaced?.has(call.purpose.fingerprint as string) && !this.isExact(call);
  }

  /**
   * Whether the calls that only their order tells apart were made as recorded. All in one turn, they may have moved
   * together. Spread over several, a shift cannot be told from a swap. `isDoubtful` says that the window may be another's.
   */
  private keepsOrder(calls: readonly Operation[], window: number, isDoubtful: boolean): boolean {
    if (this.records.positions.size === 0) return true;
    // Sleeps are matched within their window, so only there must a length be the only one.
    const inWindow =
      this.kind === 'sleep' ? tally(calls.map(({ purpose }) => purpose.fingerprint)) : this.records.twins;
    const isTold = (call: Operation): boolean =>
      this.isExact(call) && inWindow.get(call.purpose.fingerprint as string) === 1;
    const told = new Set(calls.filter(isTold).map(({ key }) => key));
    const untold = calls.filter(({ key }) => !told.has(key));
    const before = untold.map(({ key }) => this.records.positions.get(key)).find(Boolean)?.[WINDOW];
    if (before === undefined) return true;
    const recorded = (this.records.windows.get(before) as Position[]).filter((position) => !told.has(position[KEY]));
    if (isDoubtful || recorded.length !== untold.length || (before !== window && this.records.windows.size > 1))
      return false;
    const [{ site: first }, firstRecord] = [untold[0] as Operation, recorded[0] as Position];
    const isOneTurn =
      recorded.every((position) => position[TURN] === firstRecord[TURN]) &&
      untold.every(({ site }) => site.turn === first.turn);
    return untold.every(({ key, site }) => {
      const position = this.records.positions.get(key);
      if (position?.[WINDOW] !== before || !(isOneTurn || position[TURN] === site.turn)) return false;
      // Branches that one promise wakes go on in the order in which they came to await it, in some earlier window.
      return site.depth - first.depth === position[DEPTH] - firstRecord[DEPTH];
    });
  }

  private isExact({ key, purpose }: Operation): boolean {
    return purpose.fingerprint !== undefined && this.records.fingerprints.get(key) === purpose.fingerprint;
  }

  private differs(call: Operation): boolean {
    return call.purpose.fingerprint !== undefined && this.records.fingerprints.has(call.key) && !this.isExact(call);
  }

  private keysByInput(keys: Iterable<number>): Map<string, Fifo<number>> {
    const byInput = new Map<string, Fifo<number>>();
    for (const key of [...keys].sort((a, b) => a - b)) {
      const fingerprint = this.records.fingerprints.get(key) as string;
      if (!byInput.has(fingerprint)) byInput.set(fingerprint, new Fifo());
      byInput.get(fingerprint)?.push(key);
    }
    return byInput;
  }

  private isTaken(key: number): boolean {
    return key < this.free || !!this.taken?.has(key);
  }

  private take(key: number): void {
    if (key > this.free) (this.taken ??= new Set()).add(key);
    if (key === this.free) this.free++;
    while (this.taken?.delete(this.free)) this.free++;
  }
}
