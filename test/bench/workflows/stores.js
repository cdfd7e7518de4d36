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

/** The same figures on a file and on PostgreSQL. `measure` gets a store's location, and gives an object of numbers. */
export async function onBothStores(measure) {
  const onFile = await withFolder((folder) => measure(join(folder, 'runs.db')));
  const onServer = await withPostgres(measure);
  return { ...labelled(onFile, 'file'), ...labelled(onServer, 'PostgreSQL') };
}

const labelled = (figures, store) =>
  Object.fromEntries(Object.entries(figures).map(([key, value]) => [`${store}: ${key}`, value]));

/** Describes the figures that `onBothStores` gives. */
export const forBothStores = (figures) => ({ ...labelled(figures, 'file'), ...labelled(figures, 'PostgreSQL') });

/** Gives `use` the URL of a new server, which syncs each commit as PostgreSQL does by default. */
export async function withPostgres(use) {
  const server = await openPostgresServer();
  try {
    return await use(server.url());
  } finally {
    await server.close();
  }
}
