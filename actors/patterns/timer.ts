import {
  type Clock,
  check,
  createTaskSource,
  type Deadline,
  isAwaitedWithin,
  mustBe,
  type Probe,
  type Scope,
  scopeNode,
  type Task,
  type TaskContext,
  type TaskSource,
} from '../../core/index.js';

/** When a timer ticks, counted from the call. */
export interface TimerSchedule {
  /** The time until the first tick. 0 is at once, and `Infinity` leaves the timer unarmed. Default: `period`. */
  due?: number | undefined;
  /** The time between ticks. Default: `Infinity`, which ticks once. */
  period?: number | undefined;
}

/** The options of `createTimer`. */
export interface TimerOptions extends TimerSchedule {
  /** What becomes of a tick while a callback is still running. Default: `'skip'`. */
  overlap?: 'skip' | 'queue' | 'allow' | undefined;
  /** Shown in errors and traces. Default: `'timer'`. */
  name?: string | undefined;
}

/** Calls back on a schedule until it is stopped, a callback throws, or its scope ends. */
export interface Timer {
  /** Its life cycle: completed by `stop()`, faulted by a callback, or cancelled with its scope. */
  readonly task: Task<void>;
  /** Replaces the schedule with one that counts from now. Returns false if the timer has stopped. */
  change(schedule: TimerSchedule): boolean;
  /** Starts no more callbacks, and resolves when the running ones have ended. */
  stop(): Promise<void>;
}

const SCHEDULE_CHECKS = { due: check.time, period: check.number('a time in milliseconds above 0', (ms) => ms > 0) };
const CHECKS = { ...SCHEDULE_CHECKS, overlap: check.oneOf('skip', 'queue', 'allow'), name: check.string };

function checkSchedule(schedule: TimerSchedule, checks: typeof SCHEDULE_CHECKS): void {
  check.options(schedule, checks);
  if (schedule?.due === undefined && schedule?.period === undefined) {
    throw new TypeError(mustBe('options', 'an object with "due" or "period"', schedule));
  }
}

class Ticker implements Timer {
  readonly task: Task<void>;
  private readonly clock: Clock;
  private readonly probe: Probe | undefined;
  private readonly overlap: TimerOptions['overlap'];
  private live: { ctx: TaskContext; end: TaskSource<void> } | undefined;
  private deadline: Deadline | undefined;
  private readonly ticks = new Set<Task>();
  /** Ticks that are due and have no task yet. */
  private owed = 0;
  private stopped = false;

  constructor(
    scope: Scope,
    private readonly callback: (ctx: TaskContext) => unknown,
    options: TimerOptions,
  ) {
    ({ clock: this.clock, probe: this.probe } = scopeNode(scope).runtime);
    this.overlap = options.overlap ?? 'skip';
    this.task = scope.run((ctx) => this.begin(ctx), { name: options.name ?? 'timer', daemon: true });
    this.task.subscribe(() => this.task.cancelRequested && this.disarm());
    this.arm(options);
  }

  change(schedule: TimerSchedule): boolean {
    checkSchedule(schedule, SCHEDULE_CHECKS);
    return this.arm(schedule);
  }

  async stop(): Promise<void> {
    this.stopped = true;
    this.disarm();
    this.live?.end.complete();
    if (this.live && this.ticks.size > 0) {
      await undefined;
      // A callback that awaits this cannot end first.
      if (isAwaitedWithin(scopeNode(this.live.ctx))) return;
    }
    await this.task.wait();
  }

  private begin(ctx: TaskContext): Task<void> | undefined {
    if (this.stopped) return undefined;
    this.live = { ctx, end: createTaskSource(ctx, { name: 'end of timer' }) };
    this.pay();
    return this.live.end.task;
  }

  private arm({ period = Infinity, due = period }: TimerSchedule): boolean {
    if (this.stopped || this.task.cancelRequested || this.task.isDone) return false;
    this.disarm();
    const first = this.clock.now() + due;
    const pass = due > 0 && due < Infinity ? this.probe?.timeout(`The timer "${this.task.name}"`, due) : undefined;
    const schedule = (index: number): void => {
      const time = index === 0 ? first : first + index * period;
      if (time === Infinity) return;
      this.deadline = this.clock.at(time, () => {
        pass?.();
        // From the first tick, not from the last, so that lateness never adds up.
        schedule(Math.max(index, Math.floor((this.clock.now() - first) / period)) + 1);
        if (this.overlap !== 'skip' || this.ticks.size + this.owed === 0) this.owed++;
        this.pay();
      });
    };
    schedule(0);
    return true;
  }

  private disarm(): void {
    this.deadline?.cancel();
    this.owed = 0;
    for (const tick of this.ticks) if (tick.state === 'pending') tick.cancel('its timer was changed or stopped.');
  }

  private pay(): void {
    const { live } = this;
    while (live && this.owed > 0 && (this.overlap === 'allow' || this.ticks.size === 0)) {
      this.owed--;
      const start = (): Task => live.ctx.run(this.callback, { name: this.callback.name || 'tick' });
      // All deadlines share one Node timer, so the span that is active here may be anybody's.
      const tick = scopeNode(live.ctx).runtime.telemetry?.from({ traceparent: null }, start) ?? start();
      this.ticks.add(tick);
      tick.on('state', () => tick.isDone && this.ended(tick));
    }
  }

  private ended(tick: Task): void {
    this.ticks.delete(tick);
    if (tick.state !== 'faulted') {
      this.pay();
      return;
    }
    // Unobserved, the fault becomes the timer's own.
    this.stopped = true;
    this.disarm();
    this.live?.end.complete();
  }
}

/** Makes a timer, as a daemon of `scope`. Each tick is a task that runs `callback`. */
export function createTimer(scope: Scope, callback: (ctx: TaskContext) => unknown, options: TimerOptions): Timer {
  check.callable(callback, 'callback');
  checkSchedule(options, CHECKS);
  return new Ticker(scope, callback, options);
}
