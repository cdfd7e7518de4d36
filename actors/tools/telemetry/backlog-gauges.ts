import { resolve } from 'node:path';
import type { BatchObservableCallback, Meter } from '@opentelemetry/api';
import { type Dispatcher, scopeNode } from '../../../core/index.js';
import { openStoresOf } from '../../durable/engine/open-stores.js';
import type { MemoryStore } from '../../durable/store/memory/memory-store.js';
import type { Store } from '../../durable/store/store.js';
import { isUrl } from '../../encoding/server-url.js';

/** The same for engines that share a store, which must be counted once. */
function identityOf(store: Store, location: string): unknown {
  return (store as Partial<MemoryStore>).shared ?? (isUrl(location) ? location : resolve(location));
}

/**
 * Reports what waits under each limit, until the function that this returns is called. It has a callback of its own,
 * so that a store that fails costs no other gauge.
 */
export function observeBacklogs(meter: Meter, dispatchers: ReadonlySet<Dispatcher>): () => void {
  const gauge = (name: string, description: string) =>
    meter.createObservableGauge(`callboard.backlog.${name}`, { unit: '{run}', description });
  const waiting = gauge('waiting', "Runs that wait for a place under their workflow's limit");
  const running = gauge('running', "Runs that hold a place under their workflow's limit");
  const observe: BatchObservableCallback = async (result) => {
    const open = [...dispatchers].flatMap((dispatcher) => [...openStoresOf(scopeNode(dispatcher).runtime)]);
    const stores = new Map(open.map(([store, location]) => [identityOf(store, location), store]));
    const backlogs = (await Promise.all([...stores.values()].map((store) => store.call('backlogs', 0)))).flat();
    for (const name of new Set(backlogs.map(({ workflow }) => workflow))) {
      const sum = (field: 'waiting' | 'running'): number =>
        backlogs.reduce((total, backlog) => total + (backlog.workflow === name ? backlog[field] : 0), 0);
      result.observe(waiting, sum('waiting'), { 'callboard.workflow': name });
      result.observe(running, sum('running'), { 'callboard.workflow': name });
    }
  };
  meter.addBatchObservableCallback(observe, [waiting, running]);
  return () => meter.removeBatchObservableCallback(observe, [waiting, running]);
}
