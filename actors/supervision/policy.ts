import { type Backoff, Fifo, type FinalState } from '../../core/index.js';

export type Strategy = 'one-for-one' | 'one-for-all' | 'rest-for-one';
export type RestartType = 'permanent' | 'transient' | 'temporary';

/** How a supervisor restarts, with the defaults filled in. */
export interface Policy {
  readonly strategy: Strategy;
  readonly maxRestarts: number;
  readonly within: number;
  readonly backoff: Backoff;
  readonly healthyAfter: number;
}

/** Whether a child that ended of itself in this state starts again. */
export function deservesRestart(type: RestartType, state: FinalState): boolean {
  return type === 'permanent' || (type === 'transient' && state === 'faulted');
}

/** The children that start again together with `failed`, itself included, in start order. */
export function groupOf<C>(strategy: Strategy, children: Iterable<C>, failed: C): C[] {
  if (strategy === 'one-for-one') return [failed];
  const group = [...children];
  return strategy === 'one-for-all' ? group : group.slice(group.indexOf(failed));
}

/** Counts restarts in a sliding window. */
export class RestartBudget {
  private readonly times = new Fifo<number>();

  constructor(
    private readonly most: number,
    private readonly within: number,
  ) {}

  /** Returns false if a restart now would be one too many. */
  spend(now: number): boolean {
    if (this.most === Infinity) return true;
    while (this.times.size > 0 && now - (this.times.peek() as number) > this.within) this.times.shift();
    this.times.push(now);
    return this.times.size <= this.most;
  }
}
