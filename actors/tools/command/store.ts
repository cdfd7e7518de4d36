import { unknownRun } from '../../durable/engine/results.js';
import { type Engine, openEngine, type Run } from '../../durable/index.js';
import { isUrl } from '../../encoding/server-url.js';
import type { Call } from './command.js';
import { misuse } from './failure.js';

/** A URL that has lost its scheme, or libpq's other form. As a path it would be quoted, or even be made. */
const CREDENTIALS = /^(?![a-z]:[\\/])[^\\/]*:.*@|(^|[\s;])password\s*=/is;

export function storeOf(call: Call): string {
  const store = call.text('store') ?? process.env.CALLBOARD_STORE;
  if (!store) throw misuse("Name the store, a file's path or a postgres:// URL, with --store or CALLBOARD_STORE.");
  if (store.startsWith(':memory:'))
    throw misuse('A store in memory cannot be shared with other processes. Name a file.');
  if (!isUrl(store) && CREDENTIALS.test(store))
    throw misuse('The store looks like a server. Write it as postgres://user@host/database, or a file as ./name.');
  return store;
}

/** Lends an engine that runs nothing, on a store that exists already. */
export async function withClient(call: Call, use: (engine: Engine) => Promise<void>): Promise<void> {
  const engine = await openEngine(call.dispatcher, { store: storeOf(call), create: false, concurrency: 0 });
  try {
    await use(engine);
  } finally {
    await engine.close();
  }
}

export async function findRun(engine: Engine, id: string): Promise<Run> {
  const run = await engine.get(id);
  if (!run) throw unknownRun(id);
  return run;
}
