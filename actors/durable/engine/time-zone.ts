// A "wall time" is what a zone's clocks show, as the number of the moment at which those of UTC show the same.

const SECOND = 1_000;
/** No offset is as large as this, and no zone changes its clocks twice within two of them. */
const DAY = 86_400_000;
const OFFSET = /GMT([+-])(\d+):(\d+)(?::(\d+))?/;

/** Converts between moments and the wall times of an IANA zone. */
export class TimeZone {
  private readonly format: Intl.DateTimeFormat;

  /** Throws if there is no such zone. */
  constructor(timeZone: string) {
    this.format = new Intl.DateTimeFormat('en-US', { timeZone, timeZoneName: 'longOffset' });
  }

  wallAt(time: number): number {
    return time + this.offsetAt(time);
  }

  /** When the clocks show `wall`, in order: never if they skip it, and twice if they go back over it. */
  timesOf(wall: number): number[] {
    const offsets = new Set([this.offsetAt(wall - DAY), this.offsetAt(wall + DAY)]);
    return [...offsets].map((offset) => wall - offset).filter((time) => this.wallAt(time) === wall);
  }

  /** When the clocks first show `wall`, or jump over it. */
  reaches(wall: number): number {
    return this.timesOf(wall)[0] ?? (this.changeIn(wall - DAY, wall + DAY) as number);
  }

  /** When the clocks change, if they do within a day after `time`. */
  changeAfter(time: number): number | undefined {
    return this.changeIn(time, time + DAY);
  }

  private changeIn(from: number, to: number): number | undefined {
    const offset = this.offsetAt(from);
    if (this.offsetAt(to) === offset) return undefined;
    let [before, after] = [Math.floor(from / SECOND), Math.floor(to / SECOND)];
    while (after - before > 1) {
      const middle = Math.floor((before + after) / 2);
      if (this.offsetAt(middle * SECOND) === offset) before = middle;
      else after = middle;
    }
    return after * SECOND;
  }

  private offsetAt(time: number): number {
    const [, sign, hours = 0, minutes = 0, seconds = 0] = OFFSET.exec(this.format.format(time)) ?? [];
    return (sign === '-' ? -SECOND : SECOND) * (Number(hours) * 3_600 + Number(minutes) * 60 + Number(seconds));
  }
}
