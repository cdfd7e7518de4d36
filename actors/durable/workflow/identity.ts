import { hash } from 'node:crypto';
import type { ClaimedRun, Entry } from '../store/store.js';
import type { Landmark } from './branch.js';
import type { Pin, Script } from './history.js';
import type { Operation } from './operation.js';

/** An entry that the body has been told of. It keeps no value, since a cached run holds one for each entry. */
export interface Heard extends Pick<Entry, 'seq' | 'kind' | 'name' | 'key' | 'state'> {
  /** Its call's place among all calls, or -1. */
  readonly index: number;
  /** How many calls the body had made, and how many windows it had had, before it heard. */
  readonly calls: number;
  readonly windows: number;
  /** The error, if the entry tells of one. */
  readonly error: unknown;
  readonly mayHaveHappened: boolean;
  readonly lineage: number;
  readonly after: Landmark | undefined;
  readonly pinned: string | undefined;
}

type Call = Pick<Heard, 'kind' | 'name' | 'key' | 'pinned'>;

const callOf = (kind: string, name: string): string => `${kind} ${name}`;
const idOf = (landmark: Landmark | undefined, isCrowded = landmark?.isCrowded): string =>
  landmark ? `${isCrowded ? landmark.lineage : landmark.key} ${landmark.call}` : '';
const countBefore = (seqs: readonly number[], seq: number): number => seqs.filter((other) => other < seq).length;

/** Numbers the calls that share a lineage, which are those of branches that have made no call since they parted. */
function lineageCounter(): (lineage: number) => string {
  const counts = new Map<number, number>();
  return (lineage) => `${lineage} ${counts.set(lineage, (counts.get(lineage) ?? 0) + 1).get(lineage)}`;
}

/** What one generation of a run derives from its seed: the same on each replay, and different for any other run. */
export class Identity {
  readonly spentIds: Script['spentIds'];
  draws = 0;
  private readonly retries: readonly number[];
  private readonly eras: readonly number[];
  private readonly pins: readonly Pin[];
  private readonly byLineage: Map<string, Pin>;
  private readonly byPredecessor: Map<string, Pin>;
  private readonly byName: Map<string, Pin>;
  private readonly taken = new Set<Pin>();
  private readonly made = new Set<string>(['']);
  private readonly count = lineageCounter();
  private hasRetried = false;

  constructor(
    private readonly run: Pick<ClaimedRun, 'id' | 'seed' | 'format'>,
    script: Script,
  ) {
    ({ retries: this.retries, spentIds: this.spentIds, eras: this.eras, pins: this.pins } = script);
    this.byLineage = new Map(this.pins.map((pin) => [pin.lineage, pin]));
    this.byPredecessor = new Map(this.pins.map((pin) => [`${pin.call}\n${pin.after}`, pin]));
    this.byName = new Map(this.pins.filter(({ isOnly }) => isOnly).map((pin) => [pin.call, pin]));
  }

  get retryCount(): number {
    return this.retries.length;
  }

  random(): number {
    return Number.parseInt(this.digest('random', this.draws++).slice(0, 13), 16) / 2 ** 52;
  }

  /** The body has heard of a retry. */
  retried(seq: number): void {
    this.hasRetried = seq === this.retries.at(-1);
  }

  /** Gives the calls of a window their pins. Returns one whose own pin has gone to a call that only resembled it. */
  pin(calls: readonly Operation[]): Operation | undefined {
    if (this.pins.length === 0) return undefined;
    const exact = calls.map(({ landmark }) => this.byLineage.get(this.count(landmark.lineage)));
    const stolen = calls[exact.findIndex((pin) => pin?.value && this.taken.has(pin))];
    for (const pin of exact) if (pin) this.taken.add(pin);
    for (const [index, call] of calls.entries()) {
      const pin = exact[index] ?? (this.hasRetried ? this.likePin(call) : undefined);
      if (pin) this.taken.add(pin);
      call.pinned = pin?.value ?? undefined;
      this.made.add(idOf(call.landmark, false)).add(idOf(call.landmark, true));
    }
    return stolen;
  }

  /** The pins after the next retry: those of the `rewound` calls, and those that are held or have not been reached. */
  pinsFor(calls: readonly Heard[], rewound: ReadonlySet<Heard>, isRepeated: (heard: Heard) => boolean): Pin[] {
    const count = lineageCounter();
    const names = new Map<string, number>();
    for (const { kind, name } of calls) names.set(callOf(kind, name), (names.get(callOf(kind, name)) ?? 0) + 1);
    const pins = calls
      .toSorted((a, b) => a.index - b.index)
      .flatMap((heard): Pin[] => {
        const [call, lineage] = [callOf(heard.kind, heard.name), count(heard.lineage)];
        if (!rewound.has(heard) && heard.pinned === undefined) return [];
        const had =
          heard.kind === 'child' ? this.childSeedOf(heard, heard.seq) : this.idempotencyKeyOf(heard, heard.seq);
        const value = isRepeated(heard) ? had : null;
        return [{ call, lineage, after: idOf(heard.after), isOnly: names.get(call) === 1, value }];
      });
    return [...this.pins.filter((pin) => !this.taken.has(pin)), ...pins];
  }

  /** As of the entry with that number; by default, now. After a retry, the same key may be another step's. Hence the era. */
  idempotencyKeyOf({ kind, name, key, pinned }: Call, seq = Infinity): string {
    return pinned ?? this.digest(kind, countBefore(this.eras, seq), key, name).slice(0, 32);
  }

  childSeedOf(call: Omit<Call, 'kind'>, seq = Infinity): string {
    return call.pinned ?? this.childDigest(call, seq);
  }

  /** A child that keeps its seed is a new run all the same, and so are its own children. */
  childIdOf(call: Omit<Call, 'kind'>): string {
    return this.childDigest(call, Infinity, this.run.id);
  }

  /**
   * What came before a step may differ in a retry, since what had failed now works, or the code has been mended. So a
   * pin also fits the call of its name that follows the same call; or the only one of its name, once that call has been made.
   */
  private likePin({ purpose, name, site }: Operation): Pin | undefined {
    const call = callOf(purpose.kind, name);
    const only = this.byName.get(call);
    const pin = this.byPredecessor.get(`${call}\n${idOf(site.branch.lastCall)}`);
    return [pin, only && this.made.has(only.after) ? only : undefined].find((like) => like && !this.taken.has(like));
  }

  private childDigest({ key, name }: Omit<Call, 'kind'>, seq: number, ...more: string[]): string {
    const parts = this.run.format === 1 ? [] : [name, ...more];
    return this.digest('child', key, countBefore(this.retries, seq), ...parts).slice(0, 32);
  }

  private digest(...parts: unknown[]): string {
    return hash('sha256', [this.run.seed, ...parts].join());
  }
}
