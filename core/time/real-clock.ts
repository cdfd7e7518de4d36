import { Clock } from './clock.js';
import { clearTimeout, elapsed, setImmediate, setTimeout, timeOrigin } from './real-time.js';

/** Node fires a longer timeout at once. */
const LONGEST_TIMEOUT = 2 ** 31 - 1;
const LONGEST_IDLE_ALARM = 10_000;
const LARGEST_BATCH = 256;

/** The monotonic clock, with one Node timer for all deadlines. */
export class RealClock extends Clock {
  private alarm: NodeJS.Timeout | undefined = undefined;
  private alarmAt = Infinity;
  private firing = false;

  now(): number {
    return timeOrigin + elapsed();
  }

  protected changed(): void {
    if (this.firing) return;
    const { next } = this;
    if (next === Infinity && this.foreground === 0) {
      // A near alarm stays, since deadlines tend to come and go and Node is slow to set one.
      this.alarm?.unref();
      if (!this.alarm || this.alarmAt - this.now() < LONGEST_IDLE_ALARM) return;
      clearTimeout(this.alarm);
      this.alarm = undefined;
      return;
    }
    // An alarm that is too early is left alone: it finds nothing due and sets the next one.
    if (!this.alarm || next < this.alarmAt) {
      clearTimeout(this.alarm);
      this.alarmAt = next;
      const delay = Math.min(Math.max(Math.ceil(next - this.now()), 1), LONGEST_TIMEOUT);
      this.alarm = setTimeout(() => this.ring(), delay);
    }
    if (this.foreground > 0) this.alarm.ref();
    else this.alarm.unref();
  }

  private ring(): void {
    this.alarm = undefined;
    this.firing = true;
    this.fireBatch(1);
  }

  // Each deadline gets an immediate of its own, so that whoever it wakes runs before the next fires.
  private fireBatch(size: number): void {
    const fire = (): boolean => this.fireNext();
    for (let i = 0; i < size; i++) setImmediate(fire);
    setImmediate(() => {
      if (this.next <= this.now()) return this.fireBatch(Math.min(size * 4, LARGEST_BATCH));
      this.firing = false;
      this.changed();
    });
  }
}

/** The wall clock, which processes share and which may jump. It is for deadlines that outlive a process. */
export function wallTime(): number {
  return Date.now();
}
