import type { Runtime } from '../../../core/index.js';
import { MemoryTables } from './memory-tables.js';
import { type Call, type Calls, type Name, perform, type Store } from './store.js';

interface Shared {
  readonly tables: MemoryTables;
  readonly users: Set<() => void>;
}

const named = new WeakMap<Runtime, Map<string, Shared>>();
const WAKING = new Set<Name>(['create', 'send', 'commit', 'tick', 'unblock']);

export const isMemory = (location: string): boolean => location.startsWith(':memory:');

/** Writing and answering each take a turn, so that a simulation can put a crash before or between them. */
export class MemoryStore implements Store {
  private readonly shared: Shared;
  private queue: [call: Call, resolve: (result: never) => void][] = [];
  private isBusy = false;

  constructor(
    private readonly runtime: Runtime,
    location: string,
    private readonly onChange: () => void,
  ) {
    const known = named.get(runtime) ?? new Map<string, Shared>();
    this.shared = known.get(location) ?? { tables: new MemoryTables(runtime.clock), users: new Set() };
    if (location !== ':memory:') named.set(runtime, known.set(location, this.shared));
    this.shared.users.add(onChange);
  }

  call<N extends Name>(name: N, argument: Parameters<Calls[N]>[0]): Promise<ReturnType<Calls[N]>> {
    return new Promise((resolve) => {
      this.queue.push([[name, argument] as Call, resolve]);
      this.writeSoon();
    });
  }

  /** Takes an owner's runs from it, as its death would. Its commits that are still on their way then fail. */
  evict(owner: string): void {
    this.shared.tables.evict(owner);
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
    this.runtime.scheduler.turn(() => {
      const batch = this.queue;
      this.queue = [];
      const results = batch.map(([call]) => perform(this.shared.tables, call));
      if (batch.some(([[name]]) => WAKING.has(name))) this.tellOthers();
      this.runtime.scheduler.turn(() => {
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
