import { check, type Scope, scopeNode, type Task } from '../../core/index.js';
import { StoreError } from '../encoding/errors.js';
import { isPostgresUrl } from '../encoding/server-url.js';
import { RunConflictError } from './engine/errors.js';
import { isActor, titleOf } from './store/actor-store.js';
import { isServer, readLocation } from './store/location.js';
import type { Dump } from './store/store.js';
import { ThreadStore } from './store/thread-store.js';

/** What `copyRuns` did. */
export interface Copied {
  readonly copied: number;
  /** Runs that an earlier copy had brought over, and that were left as they are. */
  readonly present: number;
}

const MOST_IDS_NAMED = 5;

async function copyAll(source: ThreadStore, target: ThreadStore, checkCancel: () => void): Promise<Copied> {
  const counts = { copied: 0, present: 0, conflict: 0 };
  const conflicts: string[] = [];
  for (let after: number | null = 0; after !== null; ) {
    checkCancel();
    const page: Dump = await source.call('dump', after);
    if (page.isInUse)
      throw new StoreError(
        'An engine is running on the file, so its runs would be run twice. Close it, or let its lease lapse.',
      );
    const verdicts = await Promise.all(page.runs.map((run) => target.call('load', run)));
    for (const [index, verdict] of verdicts.entries()) {
      const id = page.runs[index]?.run.id as string;
      if (++counts[verdict] <= MOST_IDS_NAMED && verdict === 'conflict')
        conflicts.push(isActor(id) ? titleOf(id) : `"${id}"`);
    }
    await Promise.all(page.cursors.map((cursor) => target.call('loadCursor', cursor)));
    await Promise.all(page.delayed.map((delayed) => target.call('loadDelayed', delayed)));
    await Promise.all(page.deadLetters.map((letter) => target.call('loadDeadLetter', letter)));
    after = page.next;
  }
  const { conflict, ...done } = counts;
  if (conflict === 0) return done;
  const problem = `${conflict} runs were not copied, because other runs have their ids there (${conflicts.join(', ')}).`;
  throw new RunConflictError(`${problem} The rest were. Prune those, or copy to another schema.`);
}

/** Copies every run and schedule of a SQLite file to PostgreSQL. The file is not changed, and a copy can be repeated. */
export function copyRuns(scope: Scope, options: { from: string; to: string }): Task<Copied> {
  // Checked below, by messages that quote no password.
  check.options(options, { from() {}, to() {} });
  const { from, to } = options ?? {};
  if (typeof from !== 'string' || from === '' || isServer(from) || from.startsWith(':memory:'))
    throw new TypeError('"from" must be the path of a SQLite file.');
  if (typeof to !== 'string' || !isPostgresUrl(to)) throw new TypeError('"to" must be a postgres:// URL.');
  const source = new ThreadStore(scopeNode(scope), from, false, () => {});
  const target = new ThreadStore(scopeNode(scope), readLocation(to, 'to'), true, () => {});
  return scope.run(
    async (ctx) => {
      try {
        return await copyAll(source, target, () => ctx.throwIfCancelled());
      } finally {
        await Promise.all([source.close(), target.close()]);
      }
    },
    { name: 'copy of runs' },
  );
}
