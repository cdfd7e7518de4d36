import type { Runtime } from '../../../core/index.js';
import type { Store } from '../store/store.js';

const stores = new WeakMap<Runtime, Map<Store, string>>();

/** The stores of a dispatcher's open engines, with their locations. Telemetry may begin before an engine or after it. */
export function openStoresOf(runtime: Runtime): Map<Store, string> {
  const open = stores.get(runtime) ?? new Map();
  stores.set(runtime, open);
  return open;
}
