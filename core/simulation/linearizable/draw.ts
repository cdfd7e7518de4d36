import type { Entry } from './history.js';
import { describeResult } from './result.js';

/** What a lane shows in the row of one event. A call that ends with the next event needs only one row. */
function cellOf({ invocation, began, ended, result }: Entry, event: number): string {
  if (event === began) return ended === began + 1 ? `${invocation.text} ${describeResult(result)}` : invocation.text;
  return event === ended ? `└ ${describeResult(result)}` : '│';
}

/** The calls of a history, with a column for each lane and time going down. */
export function drawLanes(entries: readonly Entry[], isDeadlocked: boolean): string {
  if (entries.length === 0) return '  No call was made.';
  const lanes = Array.from({ length: Math.max(...entries.map(({ lane }) => lane)) + 1 }, (_, lane) => lane);
  const events = new Set(entries.flatMap(({ began, ended }) => (ended === began + 1 ? began : [began, ended])));
  // The calls that have not ended share the last row. Only in a deadlock is it known that they never would.
  if (!isDeadlocked) events.delete(Infinity);
  const rowOf = (event: number): string[] =>
    lanes.map((lane) => {
      const entry = entries.find((it) => it.lane === lane && it.began <= event && event <= it.ended);
      return entry ? cellOf(entry, event) : '';
    });
  const rows = [lanes.map((lane) => `lane ${lane + 1}`), ...[...events].sort((a, b) => a - b).map(rowOf)];
  const widths = lanes.map((lane) => Math.max(...rows.map((row) => row[lane]?.length ?? 0)));
  return rows
    .map((row) => `  ${row.map((cell, lane) => cell.padEnd(widths[lane] ?? 0)).join('    ')}`.trimEnd())
    .join('\n');
}
