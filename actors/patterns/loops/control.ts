// What the threads of one loop share, in 128-byte lines (processors fetch 64-byte ones in pairs) so that
// no two write to the same one:
//
//   line 0       word 0: STOPPED    64-bit word 1: the lowest index that broke
//   line 1 + s   word 0: the ALERT of slot s    word 1: how far its chunk has got, or NOT_BEGUN
//
// An iteration pays for one plain read, of its alert. Whoever changes anything sets that afterwards.

const LINE = 32;
const STOPPED = 0;
const LOWEST_BREAK = 1;
const NOT_BEGUN = -1;
const NO_BREAK = 2n ** 62n;

export const Alert = { Look: 1, GiveBack: 2 } as const;

/** The words of a slot's line. */
export const ALERT = 0;
export const POSITION = 1;

const alertOf = (slot: number): number => (slot + 1) * LINE + ALERT;
const positionOf = (slot: number): number => (slot + 1) * LINE + POSITION;

/** How a loop's threads and its driver tell each other to break, to stop, or to share out their work. */
export class Control {
  private readonly words: Int32Array;
  private readonly wide: BigInt64Array;

  constructor(readonly memory: SharedArrayBuffer) {
    this.words = new Int32Array(memory);
    this.wide = new BigInt64Array(memory);
  }

  static create(slots: number): Control {
    const control = new Control(new SharedArrayBuffer((slots + 1) * LINE * 4));
    control.wide[LOWEST_BREAK] = NO_BREAK;
    return control;
  }

  get isStopped(): boolean {
    return Atomics.load(this.words, STOPPED) === 1;
  }

  get breakIndex(): number | undefined {
    const index = Atomics.load(this.wide, LOWEST_BREAK);
    return index === NO_BREAK ? undefined : Number(index);
  }

  /** The first index that must not start. */
  get limit(): number {
    return this.isStopped ? -Infinity : (this.breakIndex ?? Infinity);
  }

  stop(): void {
    Atomics.store(this.words, STOPPED, 1);
    this.alertAll(Alert.Look);
  }

  breakAt(index: number): void {
    const ours = BigInt(index);
    for (let seen = Atomics.load(this.wide, LOWEST_BREAK); ours < seen; ) {
      seen = Atomics.compareExchange(this.wide, LOWEST_BREAK, seen, ours);
    }
    this.alertAll(Alert.Look);
  }

  alertAll(alert: number): void {
    for (let word = LINE; word < this.words.length; word += LINE) Atomics.or(this.words, word, alert);
  }

  lineOf(slot: number): Int32Array {
    return this.words.subarray((slot + 1) * LINE, (slot + 2) * LINE);
  }

  /** Makes a slot ready for its next chunk. */
  reset(slot: number): void {
    this.takeAlert(slot);
    Atomics.store(this.words, positionOf(slot), NOT_BEGUN);
  }

  /** Comes before a chunk reads `limit`. So one that has not begun after a stop will run nothing. */
  begin(slot: number): void {
    Atomics.store(this.words, positionOf(slot), 0);
  }

  hasBegun(slot: number): boolean {
    return Atomics.load(this.words, positionOf(slot)) !== NOT_BEGUN;
  }

  /** How many iterations of the slot's chunk came before the one that started last. */
  position(slot: number): number {
    return Math.max(Atomics.load(this.words, positionOf(slot)), 0);
  }

  takeAlert(slot: number): number {
    return Atomics.exchange(this.words, alertOf(slot), 0);
  }
}
