import { CallerContext } from '../../async-context.js';
import { Fifo } from '../../fifo.js';
import type { Deadline } from '../../time/clock.js';
import type { Move } from '../agenda.js';
import type { Pass } from '../search/timeouts.js';
import type { World } from '../world.js';

type Callback = (...args: unknown[]) => unknown;

/** Node takes any longer delay, like any shorter than 1, for 1. */
const LONGEST_DELAY = 2 ** 31 - 1;
/** Once the scenario has ended, this many more timers fire. One that sets itself again would never let the run end. */
const LAST_FIRINGS = 100;
/** Above the ids of Node's own timers, which `clearTimeout` takes too. */
const FIRST_ID = 2 ** 48;

/** What the handles of both kinds of timer share. */
abstract class Handle {
  protected readonly context = new CallerContext();
  protected isHeld = true;

  constructor(
    protected readonly timers: VirtualTimers,
    /** As the trace names it. */
    readonly label: string,
    protected readonly callback: Callback,
    protected readonly args: unknown[],
  ) {}

  abstract clear(): void;

  ref(): this {
    this.isHeld = true;
    return this;
  }

  unref(): this {
    this.isHeld = false;
    return this;
  }

  hasRef(): boolean {
    return this.isHeld;
  }

  [Symbol.dispose](): void {
    this.clear();
  }

  /** Keeps Node's own `clearTimeout` and `clearImmediate` away from its lists, if a library has kept those. */
  get _destroyed(): boolean {
    return true;
  }

  protected call(strand: object): void {
    const { agenda, trace } = this.timers.world;
    trace.note(`${this.label} fires`);
    agenda.resume(strand);
    this.context.runInAsyncScope(this.callback, this, ...this.args);
  }
}

/** What `setTimeout` and `setInterval` return. */
export class VirtualTimeout extends Handle {
  id = 0;
  delay = 1;
  repeats = false;
  /** Tells a search that it has fired. */
  pass: Pass | undefined = undefined;
  private readonly strand = this.timers.world.agenda.takeStrand();
  private deadline: Deadline | undefined = undefined;
  private isCleared = false;

  /** How Node's own `clearTimeout` ends a timer. */
  get _onTimeout(): Callback | null {
    return this.isCleared ? null : this.callback;
  }

  set _onTimeout(_: Callback | null) {
    this.clear();
  }

  refresh(): this {
    this.deadline?.cancel();
    if (this.isCleared) return this;
    this.deadline = this.timers.world.clock.after(this.delay, () => this.fire());
    this.timers.pending.add(this);
    return this;
  }

  clear(): void {
    if (this.timers.pending.delete(this)) this.timers.world.trace.note(`${this.label} is cleared`);
    this.isCleared = true;
    this.deadline?.cancel();
  }

  close(): this {
    this.clear();
    return this;
  }

  [Symbol.toPrimitive](): number {
    return FIRST_ID + this.id;
  }

  private fire(): void {
    const { timers } = this;
    timers.pending.delete(this);
    if (!timers.mayFire(this)) return;
    if (!timers.world.hasEnded) this.pass?.();
    this.pass = undefined;
    if (this.repeats) this.refresh();
    this.call(this.strand);
  }
}

/** What `setImmediate` returns. */
export class VirtualImmediate extends Handle {
  isDue = true;

  clear(): void {
    this.isDue = false;
  }

  override hasRef(): boolean {
    return this.isDue && this.isHeld;
  }

  fire(strand: object): void {
    if (!this.isDue) return;
    this.isDue = false;
    if (this.timers.mayFire(this)) this.call(strand);
  }
}

/** The timers of one run. */
export class VirtualTimers {
  readonly pending = new Set<VirtualTimeout>();
  private readonly immediates = new Fifo<VirtualImmediate>();
  private count = 0;
  private lateFirings = 0;
  private idleFirings = 0;

  constructor(readonly world: World) {}

  /** Makes a timeout or an interval. `kind` is the function that the user called. */
  set(kind: string, callback: Callback, ms: unknown, args: unknown[]): VirtualTimeout {
    const { trace, coverage } = this.world;
    this.world.mustBeInside();
    this.world.probe.usesGlobal('sets a timer');
    const timer = new VirtualTimeout(this, `${kind}#${++this.count}`, callback, args);
    const delay = delayOf(ms);
    timer.id = this.count;
    timer.delay = delay;
    timer.repeats = kind === 'setInterval';
    timer.pass = coverage?.timeouts.placed(timer.repeats ? 'interval' : 'timeout', delay, callback);
    // A helper such as `sleep` is often the innermost line, so its caller is shown too.
    trace.note(`${timer.label} is set for ${delay} ms`, undefined, trace.here(), 2);
    return timer.refresh();
  }

  setImmediate(callback: Callback, args: unknown[]): VirtualImmediate {
    const { trace } = this.world;
    this.world.mustBeInside();
    this.world.probe.usesGlobal('sets a timer');
    const immediate = new VirtualImmediate(this, `setImmediate#${++this.count}`, callback, args);
    trace.note(`${immediate.label} is set`, undefined, trace.here(), 2);
    this.immediates.push(immediate);
    if (this.immediates.size === 1) this.offerImmediate();
    return immediate;
  }

  /** The pending timer that this number stands for, if any. */
  find(id: unknown): VirtualTimeout | undefined {
    if (typeof id !== 'number' && typeof id !== 'string') return undefined;
    return [...this.pending].find((timer) => +timer === Number(id));
  }

  /**
   * A real program has a server or a socket that keeps it alive, so a timer without a ref fires too. But such timers do
   * not outlive the scenario, and hide a deadlock only for so long.
   */
  mayFire(timer: Handle): boolean {
    const { agenda, hasEnded, setting } = this.world;
    const isHeld = timer.hasRef() || timer instanceof VirtualImmediate;
    if (hasEnded) {
      const { delay, repeats } = timer as VirtualTimeout;
      // A library may keep a reading of the clock until a timer of 1 ms drops it. The next run must not inherit that.
      return (isHeld || delay === 1) && !repeats && ++this.lateFirings <= LAST_FIRINGS;
    }
    if (isHeld || agenda.moves.length > 0 || this.hasOtherFuture()) return true;
    return ++this.idleFirings <= setting.maxSteps / 10;
  }

  private hasOtherFuture(): boolean {
    let loose = 0;
    for (const timer of this.pending) if (!timer.hasRef()) loose++;
    return this.world.clock.awaited > loose;
  }

  /** Immediates keep their order, and a timeout of 1 ms may come before or after one, as in Node. */
  private offerImmediate(): void {
    const { agenda, clock } = this.world;
    const move: Move = {
      strand: this,
      latest: clock.now() + 1,
      isSlow: false,
      isStale: () => false,
      make: () => {
        const immediate = this.immediates.shift() as VirtualImmediate;
        if (this.immediates.size > 0) this.offerImmediate();
        immediate.fire({});
      },
    };
    agenda.moves.push(move);
  }
}

function delayOf(ms: unknown): number {
  const delay = Number(ms);
  if (delay > LONGEST_DELAY) {
    process.emitWarning(`A timer of ${delay} ms is too long for Node, which makes it 1 ms.`, 'TimeoutOverflowWarning');
  }
  return delay >= 1 && delay <= LONGEST_DELAY ? Math.trunc(delay) : 1;
}
