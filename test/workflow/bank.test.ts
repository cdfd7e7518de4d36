// The bank of the soak tests, at a small size.

import { join } from 'node:path';
import { expect, test } from 'vitest';
import { runBank } from '../soak/bank/bank.js';
import { usePostgres } from '../support/postgres.ts';
import { folder } from '../support/process.ts';

const postgres = usePostgres({ settings: { fsync: 'off' } });
const SIZE = { accounts: 10, transfers: 240, callers: 20, kills: 2, lease: 500, seed: 1 };

test.for([
  ['two processes on a file', 2, () => join(folder(), 'bank.db')],
  ['three processes on PostgreSQL', 3, () => postgres.database()],
] as const)(
  '%s, killed and frozen, keep the total and make each acknowledged transfer once',
  async ([, nodes, place]) => {
    const { problems, counts } = await runBank({ store: await place(), nodes, ...SIZE });
    expect(problems).toEqual([]);
    expect(counts).toMatchObject({ SIGKILL: 2, SIGSTOP: 1 });
    expect(counts.acknowledged).toBeGreaterThan(SIZE.transfers / 2);
  },
);
