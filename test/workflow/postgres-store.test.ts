import { onTestFinished } from 'vitest';
import { openPostgres } from '../../actors/workflow/stores/postgres.js';
import { usePostgres } from '../support/postgres.js';
import { stillClock, storeContract } from './store-contract.js';

const postgres = usePostgres();

storeContract(async () => {
  const backend = await openPostgres(new URL(await postgres.database()), true, stillClock, () => {});
  onTestFinished(() => backend.close());
  return { apply: (calls) => backend.apply(calls) };
});
