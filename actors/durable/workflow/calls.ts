import { warnOnce } from '../../../core/index.js';
import type { NewEntry } from '../engine/claim.js';
import type { ClaimedRun, Entry } from '../store/store.js';
import type { Script } from './history.js';
import type { Operation } from './operation.js';
import { type Position, Series } from './series.js';

/** The calls of one pass of a body, and the records that they are matched with. */
export class Calls {
  /** Those that have not ended, oldest first. */
  readonly pending = new Set<Operation>();
  count = 0;
  private readonly series = new Map<string, Series>();
  private readonly touched = new Set<Series>();
  private readonly unrecorded = new Map<Series, Position[]>();
  /** For each type, the latest receive, and how many races and sleeps had ended before it. */
  private readonly receives = new Map<Series, [Operation, contests: number]>();

  constructor(
    private readonly run: ClaimedRun,
    { entries, positions }: Script,
  ) {
    for (const { kind, name, key, fingerprint } of entries)
      if (fingerprint !== null) this.seriesOf(kind, name).recordInput(key, fingerprint);
    for (const { kind, name, list } of positions)
      for (const position of list) this.seriesOf(kind, name).recordPosition(position);
  }

  /** Whether `takePositions` has something that must be on record before a step begins. */
  get mustRecord(): boolean {
    return [...this.unrecorded.keys()].some(({ kind }) => kind === 'step');
  }

  add(operation: Operation): void {
    const series = this.seriesOf(operation.purpose.kind, operation.name);
    series.fresh.push(operation);
    this.touched.add(series);
    this.pending.add(operation);
    this.count++;
  }

  /** Returns false if it was not pending. */
  remove(operation: Operation, isWithdrawn = false): boolean {
    const series = this.seriesOf(operation.purpose.kind, operation.name);
    if (series.pending.delete(operation.key) && isWithdrawn && series.kind === 'sleep')
      series.withdrawn.add(operation.key);
    if (!isWithdrawn) this.receives.delete(series);
    return this.pending.delete(operation);
  }

  /** The call that an entry tells of; `withdrawn` for a sleep that has been cancelled since. */
  find({ kind, name, key }: Entry): Operation | 'withdrawn' | undefined {
    const series = this.seriesOf(kind, name);
    return series.withdrawn.delete(key) ? 'withdrawn' : series.pending.get(key);
  }

  /**
   * Numbers the calls of the window that has closed. Returns those that may have changed places, if any have.
   * `contests` is how many races and sleeps have ended so far.
   */
  close(window: number, contests: number): Series | undefined {
    for (const series of this.touched) {
      if (series.kind === 'receive') this.watchForPileUp(series, contests);
      const positions = series.close(window, (operation) => this.pending.has(operation));
      if (!positions) return series;
      if (positions.length > 0 && !this.unrecorded.has(series)) this.unrecorded.set(series, []);
      for (const position of positions) this.unrecorded.get(series)?.push(position);
    }
    this.touched.clear();
    return undefined;
  }

  /** The entries that say where calls were made, for the next commit. */
  takePositions(): NewEntry[] {
    const entries = [...this.unrecorded].map(
      ([{ kind, name }, list]): NewEntry => ({
        kind: 'calls',
        name,
        state: 'completed',
        value: JSON.stringify({ kind, list }),
      }),
    );
    this.unrecorded.clear();
    return entries;
  }

  private watchForPileUp(series: Series, contests: number): void {
    const [older, contestsBefore] = this.receives.get(series) ?? [];
    this.receives.set(series, [series.fresh.at(-1) as Operation, contests]);
    if (!older || !this.pending.has(older) || older.isDormant || contestsBefore === contests) return;
    warnOnce(
      `Workflow "${this.run.workflow}" has called wf.receive("${series.name}") again, while an earlier one still waits and will take the next message. ` +
        'If that one lost a race inside a function or a then(), nobody will see the message. Race the receive itself, or give it a timeout, or make it once and await it again.',
    );
  }

  private seriesOf(kind: Entry['kind'], name: string): Series {
    const key = `${kind} ${name}`;
    if (!this.series.has(key)) this.series.set(key, new Series(kind as Series['kind'], name, this.run.format === 1));
    return this.series.get(key) as Series;
  }
}
