// The D laws run in simulation on every store. No public option can put a database there, so these tests
// take the package from its source.

import { test } from 'vitest';
import { openEngine } from '../../../actors/durable/index.ts';
import { mountStore } from '../../../actors/durable/store/memory/memory-store.ts';
import { usePostgres } from '../../support/postgres.ts';
import { PROPERTY_TIMEOUT, runs } from '../../support/runs.ts';
import { emptyMemory, emptySqlite, usePostgresStore } from '../../support/stores.ts';

export { defineWorkflow } from '../../../actors/durable/index.ts';
export { explore, simulate } from '../../../core/simulation/index.ts';
export { all, race } from '../../../index.ts';

const LOCATION = ':memory:shared';

/** An engine on the store that all engines of this simulation share. */
export const engineOf = (scope, workflows, options = {}) =>
  openEngine(scope, { store: LOCATION, workflows, ...options });

/**
 * Gives a function that declares a test for each store. Its body gets the store's `name`, `mount(scope)` to call at the
 * start of each scenario, and `runs(n)`, which is fewer on a server.
 */
export function useStores() {
  const stores = [
    { name: 'memory', share: 1, prepare: () => emptyMemory },
    { name: 'SQLite', share: 1, prepare: () => emptySqlite },
    { name: 'PostgreSQL', share: 0.5, prepare: usePostgresStore(usePostgres()) },
  ];
  return (title, body) => {
    for (const { name, share, prepare } of stores) {
      const check = async () => {
        const empty = await prepare();
        const mount = (scope) =>
          mountStore(
            scope.runtime,
            LOCATION,
            empty(() => scope.now()),
          );
        await body({ name, mount, runs: (usual) => runs(usual * share) });
      };
      test(`${title} (${name})`, check, PROPERTY_TIMEOUT);
    }
  };
}
