// Whether anybody still waits for a promise or a task. JavaScript has no way to say that one has
// stopped waiting, but it shows: `Promise.race`, `all` and `any` hand each member the same native
// function, and once that has been called, calling it again does nothing.

/** Counts those who wait for one thing. */
export class Demand {
  /** Whether somebody has waited, and nobody does now. */
  isAbandoned = false;
  onChange: (() => void) | undefined = undefined;
  private waiters = 0;

  /** Returns the function with which that waiter leaves. */
  join(): () => void {
    let hasLeft = false;
    this.count(1);
    return () => {
      if (!hasLeft) this.count(-1);
      hasLeft = true;
    };
  }

  /** Makes it one waiter of `source`, for as long as it is not abandoned itself. */
  follow(source: Demand): () => void {
    let leave = source.join();
    this.onChange = () => (this.isAbandoned ? leave() : void (leave = source.join()));
    if (this.isAbandoned) leave();
    return () => {
      this.onChange = undefined;
      leave();
    };
  }

  private count(change: number): void {
    const isAbandoned = (this.waiters += change) === 0;
    if (isAbandoned === this.isAbandoned) return;
    this.isAbandoned = isAbandoned;
    this.onChange?.();
  }
}

/** For each resolver, how those who have handed it out leave. */
const entrants = new WeakMap<object, (() => void)[]>();

/** Has `leave` called once `resolver` has been. */
export function enter(resolver: object, leave: () => void): void {
  const others = entrants.get(resolver);
  if (others) others.push(leave);
  else entrants.set(resolver, [leave]);
}

/** Says that `resolver` has been called. Returns whether that has decided a race. */
export function decide(resolver: object): boolean {
  const leaves = entrants.get(resolver) ?? [];
  entrants.delete(resolver);
  for (const leave of leaves) leave();
  return leaves.length > 1;
}
