import type { Runtime } from '../../../../core/index.js';
import { Rules } from '../rules.js';
import { type Call, type Calls, type Name, NEWS, type Operations, perform, type Store } from '../store.js';
import { MemoryTables } from './memory-tables.js';

/** A store that answers within the call. */
export interface LocalStore extends Operations {
  evict(owner: string): void;
}

interface Shared {
  readonly store: LocalStore;
  readonly users: Set<() => void>;
}

const named = new WeakMap<Runtime, Map<string, Shared>>();

export const isMemory = (location: string): boolean => location.startsWith(':memory:');

/** Puts a store behind a `':memory:name'` of this runtime. The tests of the laws put each database there. */
export function mountStore(runtime: Runtime, location: string, store: LocalStore): Shared {
  const shared = { store, users: new Set<() => void>() };
  if (location !== ':memory:') named.set(runtime, (named.get(runtime) ?? new Map()).set(location, shared));
  return shared;
}

/**
 * Writing and answering each take a turn, so that a simulation can put a crash before or between them.
 * Its owners share its process, so a lease lasts until `evict`, and needs no timer.
 */
export class MemoryStore implements Store {
  /** The same for all that are open on one location. */
  readonly shared: Shared;
  /** Hears of each call as it takes effect. */
  onPerformed: ((call: Call, result: unknown) => void) | undefined;
  private queue: [call: Call, resolve: (result: never) => void][] = [];
  private isBusy = false;
  /** When the oldest call in the queue was made. */
  private since = 0;

  constructor(
    private readonly runtime: Runtime,
    location: string,
    private readonly onChange: () => void,
  ) {
    this.shared =
      named.get(runtime)?.get(location) ??
      mountStore(
        runtime,
        location,
        new Rules(new MemoryTables(), () => (runtime.probe?.epoch ?? 0) + runtime.clock.now()),
      );
    this.shared.users.add(onChange);
  }

  call<N extends Name>(name: N, argument: Parameters<Calls[N]>[0]): Promise<ReturnType<Calls[N]>> {
    return new Promise((resolve) => {
      const call = [name, name === 'sync' ? { ...(argument as object), lease: Infinity } : argument];
      if (this.queue.push([call as Call, resolve]) === 1) this.since = this.runtime.clock.now();
      this.writeSoon();
    });
  }

  /** Takes an owner's runs from it, as its death would. Its commits that are still on their way then fail. */
  evict(owner: string): void {
    this.shared.store.evict(owner);
    for (const [call] of this.queue)
      if (call[0] === 'sync' && call[1].owner === owner) call[1] = { ...call[1], limit: 0 };
    this.tellOthers();
  }

  async close(): Promise<void> {
    this.shared.users.delete(this.onChange);
    await this.call('get', []);
  }

  private writeSoon(): void {
    if (this.isBusy || this.queue.length === 0) return;
    this.isBusy = true;
    const { since, runtime } = this;
    const later = (action: () => void): void =>
      runtime.probe ? runtime.probe.afterLatency(action, since) : runtime.scheduler.turn(action);
    later(() => {
      const batch = this.queue;
      this.queue = [];
      const results = batch.map(([call]) => perform(this.shared.store, call));
      for (const [index, [call]] of batch.entries()) this.onPerformed?.(call, results[index]);
      if (batch.some(([[name]]) => name === 'commit' || NEWS.has(name))) this.tellOthers();
      later(() => {
        for (const [index, [, resolve]] of batch.entries()) resolve(results[index] as never);
        this.isBusy = false;
        this.writeSoon();
      });
    });
  }

  private tellOthers(): void {
    for (const onChange of this.shared.users) if (onChange !== this.onChange) onChange();
  }
}
