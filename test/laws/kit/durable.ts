// The D and K laws run in simulation on every store. No public option can put a database there, so these tests
// take the package from its source.

import { test } from 'vitest';
import { openEngine } from '../../../actors/durable/index.ts';
import { mountStore } from '../../../actors/durable/store/memory/memory-store.ts';
import { usePostgres } from '../../support/postgres.ts';
import { PROPERTY_TIMEOUT } from '../../support/runs.ts';
import { emptyMemory, emptySqlite, usePostgresStore } from '../../support/stores.ts';

export { defineDurableActor, defineWorkflow } from '../../../actors/durable/index.ts';
export { explore, simulate } from '../../../core/simulation/index.ts';
export { all, race } from '../../../index.ts';

const LOCATION = ':memory:shared';

/** An engine on the store that all engines of this simulation share. */
export const engineOf = (scope, workflows, options = {}) =>
  openEngine(scope, { store: LOCATION, workflows, ...options });

/**
 * Gives a function that declares a test for each store. Its body gets the store's `name`, and `mount(scope, wrap?)` to
 * call at the start of each scenario.
 */
export function useStores() {
  const stores = [
    { name: 'memory', prepare: () => emptyMemory },
    { name: 'SQLite', prepare: () => emptySqlite },
    { name: 'PostgreSQL', prepare: usePostgresStore(usePostgres()) },
  ];
  return (title, body) => {
    for (const { name, prepare } of stores) {
      const check = async () => {
        const empty = await prepare();
        const mount = (scope, wrap = (store) => store) =>
          mountStore(scope.runtime, LOCATION, wrap(empty(() => scope.now())));
        await body({ name, mount });
      };
      test(`${title} (${name})`, check, PROPERTY_TIMEOUT);
    }
  };
}
