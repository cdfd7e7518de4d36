import { join } from 'node:path';
import { describe, onTestFinished } from 'vitest';
import { MemoryTables } from '../../actors/durable/store/memory/memory-tables.js';
import { Rules } from '../../actors/durable/store/rules.js';
import { openSqlite } from '../../actors/durable/store/sqlite/sqlite.js';
import { perform } from '../../actors/durable/store/store.js';
import { folder } from '../support/process.js';
import { stillClock } from '../support/stores.ts';
import { storeContract } from './store-contract.js';

describe('the memory store', () => {
  const open = () => {
    const rules = new Rules(new MemoryTables(), Date.now);
    return { apply: (calls) => calls.map((call) => perform(rules, call)), evict: (owner) => rules.evict(owner) };
  };
  storeContract(open, { hasLeases: false });
});

describe('the SQLite store', () => {
  storeContract(async () => {
    const backend = await openSqlite(join(folder(), 'runs.db'), true, stillClock, () => {});
    onTestFinished(() => void backend.close());
    return { apply: (calls) => backend.apply(calls) };
  });
});
