import { createHash } from 'node:crypto';
import type { ClaimedRun } from '../store/store.js';
import type { Pin, Script } from './history.js';
import type { Operation } from './operation.js';
import { pinKey } from './rewind.js';

/** What one generation of a run derives from its seed: the same on each replay, and different for any other run. */
export class Identity {
  readonly pins: ReadonlyMap<string, Pin>;
  readonly retries: number;
  readonly spentIds: Script['spentIds'];
  private readonly eras: readonly number[];
  private draws = 0;

  constructor(
    private readonly run: Pick<ClaimedRun, 'seed' | 'format'>,
    script: Script,
  ) {
    ({ retries: this.retries, spentIds: this.spentIds, eras: this.eras } = script);
    this.pins = new Map(script.pins.map((pin) => [pinKey(pin[0], pin[1]), pin]));
  }

  random(): number {
    return Number.parseInt(this.digest('random', this.draws++).slice(0, 13), 16) / 2 ** 52;
  }

  /** The era of a step, when the entry with that number was written. By default, now. */
  eraOf({ name, key, index, seq = Infinity }: { name: string; key: number; index: number; seq?: number }): number {
    const [, , era, onlyAt] = this.pins.get(pinKey(name, key)) ?? [];
    return era !== undefined && (onlyAt ?? index) === index ? era : this.eras.filter((start) => start < seq).length;
  }

  /** After a retry the body may take another path, where the same key is another step's. Hence the name and the era. */
  idempotencyKeyOf(operation: Operation): string {
    const { purpose, key, name } = operation;
    const era = purpose.kind === 'undo' ? this.eras.length : this.eraOf(operation);
    return this.digest(purpose.kind, era, key, name).slice(0, 32);
  }

  childSeedOf({ key, name }: Operation): string {
    return this.digest('child', key, this.retries, ...(this.run.format === 1 ? [] : [name])).slice(0, 32);
  }

  private digest(...parts: unknown[]): string {
    return createHash('sha256')
      .update([this.run.seed, ...parts].join())
      .digest('hex');
  }
}
