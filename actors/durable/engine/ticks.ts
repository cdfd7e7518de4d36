import { Cron, CronPattern } from 'croner';
import { TimeZone } from './time-zone.js';

/**
 * The moments at which a cron expression ticks in a zone. Croner only finds the wall times that match: when the clocks
 * change, its own rule drops or repeats the ticks of any expression with a list, a range or a step.
 */
export class Ticks {
  private readonly zone: TimeZone;
  private readonly walls: Cron;
  /** The only tick, if the expression is a date. */
  private readonly once: number | undefined;
  /** Such an expression means an interval, so it keeps its pace through a change and makes up for nothing. */
  private readonly isOfEveryHour: boolean;

  /** Throws if the expression or the zone is malformed. */
  constructor(cron: string, timezone: string) {
    this.zone = new TimeZone(timezone);
    this.walls = new Cron(cron, { utcOffset: 0 });
    this.once = new Cron(cron, { timezone }).getOnce()?.getTime();
    this.isOfEveryHour = this.once === undefined && new CronPattern(cron).hour.every(Boolean);
  }

  /** The first tick after `time`, or `Infinity`. */
  after(time: number): number {
    const { zone, once } = this;
    if (once !== undefined) return once > time ? once : Infinity;
    const tick = this.search(zone.wallAt(time), time);
    const change = this.isOfEveryHour ? zone.changeAfter(time) : undefined;
    if (change === undefined || tick < change) return tick;
    // Clocks that go back show again what they have passed.
    return Math.min(tick, this.search(zone.wallAt(change) - 1, time));
  }

  /** The last tick up to `now`, by bisection, given one that is. */
  newest(tick: number, now: number): number {
    let [found, bound] = [tick, now];
    while (this.after(found) <= now) {
      const middle = Math.floor(found + (bound - found) / 2);
      const next = this.after(middle);
      if (next <= now) found = next;
      else bound = middle;
    }
    return found;
  }

  /** Goes through the wall times after `from`, until one has a tick after `time`. */
  private search(from: number, time: number): number {
    for (let wall = this.walls.nextRun(new Date(from)); wall; wall = this.walls.nextRun(wall)) {
      const times = this.isOfEveryHour ? this.zone.timesOf(wall.getTime()) : [this.zone.reaches(wall.getTime())];
      const tick = times.find((each) => each > time);
      if (tick !== undefined) return tick;
    }
    return Infinity;
  }
}
