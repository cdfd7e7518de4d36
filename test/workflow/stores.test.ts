import { join } from 'node:path';
import { describe, onTestFinished } from 'vitest';
import { MemoryTables } from '../../actors/workflow/stores/memory-tables.js';
import { openSqlite } from '../../actors/workflow/stores/sqlite.js';
import { perform } from '../../actors/workflow/stores/store.js';
import { folder } from '../support/process.js';
import { stillClock, storeContract } from './store-contract.js';

describe('the memory store', () => {
  const open = () => {
    const tables = new MemoryTables(stillClock);
    return { apply: (calls) => calls.map((call) => perform(tables, call)), evict: (owner) => tables.evict(owner) };
  };
  storeContract(open, { hasLeases: false });
});

describe('the SQLite store', () => {
  storeContract(async () => {
    const backend = await openSqlite(join(folder(), 'runs.db'), true, stillClock, () => {});
    onTestFinished(() => void backend.close());
    return backend;
  });
});
