import { decode } from '../../encoding/values.js';
import { type Commit, isActive, type RunRecord, type Store } from '../store/store.js';
import { UnknownRunError } from './errors.js';
import { Lookout } from './lookout.js';

export function unknownRun(id: string): UnknownRunError {
  return new UnknownRunError(`There is no run "${id}". It was never started, or has been pruned.`);
}

type Standing = Pick<RunRecord, 'state' | 'outcome' | 'problem'>;

interface Waiter {
  resolve(value: unknown): void;
  reject(error: unknown): void;
}

/** Records may be large, and an answer must fit in one string. So few are fetched at first, and more while they are small. */
const FETCH = { first: 8, most: 256, small: 2 ** 20 };

const sizeOf = ({ input, outcome, snapshot }: RunRecord): number =>
  input.length + (outcome?.length ?? 0) + (snapshot?.length ?? 0);

/** Those who wait for runs to end, whichever engine ends them. */
export class Results {
  private readonly waiters = new Map<string, Waiter[]>();
  /** Somebody else may have ended a run. */
  readonly look: Lookout['look'];

  constructor(
    private readonly store: Store,
    backOff: Lookout['backOff'],
  ) {
    this.look = new Lookout(this.waiters, (ids, hasFailed) => this.fetch(ids, hasFailed), backOff).look;
  }

  of(id: string): Promise<unknown> {
    return new Promise((resolve, reject) => {
      this.waiters.set(id, [...(this.waiters.get(id) ?? []), { resolve, reject }]);
      const giveUp = (error: unknown): void => {
        for (const waiter of this.take(id)) waiter.reject(error);
      };
      this.store.call('get', [id]).then(([record]) => this.consider(id, record), giveUp);
    });
  }

  /** For this engine's own commits, which need no look at the store. */
  committed({ id, release }: Commit): void {
    if (release?.kind === 'finish') this.consider(id, { ...release, problem: null });
    else if (release?.kind === 'park') this.consider(id, { state: 'running', outcome: null, problem: release.problem });
  }

  close(error: Error): void {
    for (const id of [...this.waiters.keys()]) for (const waiter of this.take(id)) waiter.reject(error);
  }

  private async fetch(awaited: string[], hasFailed: boolean): Promise<void> {
    const ended = await this.store.call('settled', awaited);
    for (let count = hasFailed ? 1 : FETCH.first; ended.length > 0 && this.waiters.size > 0; ) {
      const ids = ended.splice(0, count);
      const records = await this.store.call('get', ids);
      const byId = new Map(records.map((record) => [record.id, record]));
      for (const id of ids) this.consider(id, byId.get(id));
      const isSmall = records.reduce((sum, record) => sum + sizeOf(record), 0) < FETCH.small;
      count = isSmall ? Math.min(2 * count, FETCH.most) : Math.min(count, FETCH.first);
    }
  }

  private consider(id: string, standing: Standing | undefined): void {
    if (standing && isActive(standing.state) && standing.problem === null) return;
    for (const { resolve, reject } of this.take(id)) {
      try {
        if (!standing) throw unknownRun(id);
        (standing.state === 'completed' ? resolve : reject)(decode(standing.problem ?? standing.outcome));
      } catch (error) {
        reject(error);
      }
    }
  }

  private take(id: string): Waiter[] {
    const waiters = this.waiters.get(id) ?? [];
    this.waiters.delete(id);
    return waiters;
  }
}
