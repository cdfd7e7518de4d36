import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { openPostgresServer } from '../../support/postgres-server.js';

/** Commits are durable only if the temporary folder is on a disk. Where it is in memory, set TMPDIR. */
export async function withFolder(use) {
  const folder = mkdtempSync(join(tmpdir(), 'callboard-bench-'));
  try {
    return await use(folder);
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}

/** Gives `use` the URL of a new server, which syncs each commit as PostgreSQL does by default. */
export async function withPostgres(use) {
  const server = await openPostgresServer();
  try {
    return await use(server.url());
  } finally {
    await server.close();
  }
}
