import type { NewEntry } from '../engine/claim.js';
import type { Trial } from '../engine/definition.js';
import type { Entry } from '../store/store.js';
import type { Script } from './history.js';
import type { Identity } from './identity.js';
import { LostMessages } from './lost-messages.js';
import type { Operation } from './operation.js';
import { type Position, Series } from './series.js';

/** Parts an entry's fingerprint: the call's input, and the number of the random draw that it followed. */
const DRAW = '#';

export function fingerprintFor({ purpose: { fingerprint }, site: { branch } }: Operation): string | null {
  return branch.lastDraw === undefined ? (fingerprint ?? null) : `${fingerprint ?? ''}${DRAW}${branch.lastDraw}`;
}

/** Random numbers go by the order of the draws, so branches that change places would exchange theirs. */
export function hasOtherDraw({ site }: Operation, { fingerprint }: Entry): boolean {
  const recorded = fingerprint?.split(DRAW)[1];
  return recorded !== undefined && site.branch.lastDraw !== undefined && Number(recorded) !== site.branch.lastDraw;
}

/** The calls of one pass of a body, and the records that they are matched with. */
export class Calls {
  /** Those that have not ended, oldest first. */
  readonly pending = new Set<Operation>();
  readonly lostMessages: LostMessages;
  count = 0;
  private readonly series = new Map<string, Series>();
  /** Whether the open window began with the end of a sleep that may have been another branch's. */
  private isDoubtful = false;
  private readonly fresh: Operation[] = [];
  private readonly touched = new Set<Series>();
  private readonly unrecorded = new Map<Series, Position[]>();

  constructor(
    private readonly run: Trial['run'],
    { entries, positions }: Script,
    private readonly identity: Identity,
  ) {
    this.lostMessages = new LostMessages(run.workflow);
    for (const { kind, name, key, fingerprint } of entries) {
      const input = fingerprint?.split(DRAW)[0];
      if (input) this.seriesOf(kind, name).recordInput(key, input);
    }
    for (const { kind, name, list } of positions)
      for (const position of list) this.seriesOf(kind, name).recordPosition(position);
  }

  /** Whether `takePositions` has something that must be on record before a step begins. */
  get mustRecord(): boolean {
    return this.unrecorded.size > 0 && [...this.unrecorded.keys()].some(({ kind }) => kind === 'step');
  }

  add(operation: Operation): void {
    const series = this.seriesOf(operation.purpose.kind, operation.name);
    series.fresh.push(operation);
    this.fresh.push(operation);
    this.touched.add(series);
    this.pending.add(operation);
    this.count++;
  }

  /** Returns false if it was not pending. */
  remove(operation: Operation, isWithdrawn = false): boolean {
    const series = this.seriesOf(operation.purpose.kind, operation.name);
    if (series.pending.delete(operation.key) && isWithdrawn && series.kind === 'sleep')
      (series.withdrawn ??= new Set()).add(operation.key);
    this.isDoubtful ||= !isWithdrawn && !!series.doubtful?.delete(operation.key);
    return this.pending.delete(operation);
  }

  /** The call that an entry tells of; `withdrawn` for a sleep that has been cancelled since. */
  find({ kind, name, key }: Entry): Operation | 'withdrawn' | undefined {
    const series = this.seriesOf(kind, name);
    return series.withdrawn?.delete(key) ? 'withdrawn' : series.pending.get(key);
  }

  /**
   * Numbers the calls of the window that has closed. Returns those that may have changed places, if any have.
   * `contests` is how many races and sleeps have ended so far.
   */
  close(window: number, contests: number): Series | undefined {
    for (const series of this.touched) {
      const { fresh, kind } = series;
      if (kind === 'receive') this.lostMessages.made(fresh[0] as Operation, fresh.at(-1) as Operation, contests);
      const positions = series.close(window, (operation) => this.pending.has(operation), this.isDoubtful);
      if (!positions) return series;
      if (positions.length > 0 && !this.unrecorded.has(series)) this.unrecorded.set(series, []);
      for (const position of positions) this.unrecorded.get(series)?.push(position);
    }
    this.touched.clear();
    this.isDoubtful = false;
    const stolen = this.identity.pin(this.fresh.splice(0));
    return stolen && this.seriesOf(stolen.purpose.kind, stolen.name);
  }

  /** The entries that say where calls were made, for the next commit. */
  takePositions(): NewEntry[] {
    if (this.unrecorded.size === 0) return [];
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

  private seriesOf(kind: Entry['kind'], name: string): Series {
    const key = `${kind} ${name}`;
    let series = this.series.get(key);
    if (!series) this.series.set(key, (series = new Series(kind as Series['kind'], name, this.run.format === 1)));
    return series;
  }
}
