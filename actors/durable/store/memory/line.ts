import type { RunRow } from '../tables.js';

/** Runs by priority and then by age. The front is the array's end. */
export class Line<Row extends RunRow> {
  private readonly rows: Row[] = [];

  get size(): number {
    return this.rows.length;
  }

  first(limit: number): Row[] {
    return this.rows.slice(Math.max(this.rows.length - limit, 0)).reverse();
  }

  add(row: Row): void {
    this.rows.splice(this.placeOf(row), 0, row);
  }

  remove(row: Row): void {
    this.rows.splice(this.placeOf(row), 1);
  }

  private placeOf({ priority, number }: Row): number {
    let [low, high] = [0, this.rows.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      const other = this.rows[middle] as Row;
      if ((other.priority - priority || number - other.number) < 0) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}
