// The bank at its full size. See ../README.md.

import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { openPostgresServer } from '../../support/postgres-server.js';
import { readOptions } from '../options.js';
import { runBank } from './bank.js';

// So that the handlers of 'exit' end the nodes.
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));
const { stores, ...options } = readOptions({ accounts: 100, transfers: 20_000, callers: 100, kills: 50, lease: 1_000 });

for (const kind of stores) {
  const began = Date.now();
  const seconds = () => Math.round((Date.now() - began) / 1_000);
  const folder = mkdtempSync(join(tmpdir(), 'callboard-bank-'));
  const server = kind === 'postgres' ? await openPostgresServer() : undefined;
  const nodes = server ? 3 : 2;
  console.log(kind, JSON.stringify({ nodes, ...options }));
  try {
    const onFault = ({ SIGKILL }) => SIGKILL % 5 === 0 && console.log(`  ${SIGKILL} kills, ${seconds()} s`);
    const store = server?.url() ?? join(folder, 'bank.db');
    const { problems, counts } = await runBank({ store, nodes, onFault, ...options });
    console.table({ ...counts, seconds: seconds(), problems: problems.length });
    for (const problem of problems.slice(0, 20)) console.log(problem);
    if (problems.length > 0) process.exitCode = 1;
  } finally {
    await server?.close();
    rmSync(folder, { recursive: true });
  }
}
