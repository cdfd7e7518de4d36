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
  /** The same two counts for the keys of durable actors, if the file has any. */
  readonly actors?: { readonly copied: number; readonly present: number };
}

const MOST_IDS_NAMED = 5;

function conflictOf(ids: readonly string[]): RunConflictError {
  const [actors, runs] = [ids.filter(isActor), ids.filter((id) => !isActor(id))];
  const named = (list: string[], nameOf: (id: string) => string): string =>
    list.slice(0, MOST_IDS_NAMED).map(nameOf).join(', ');
  const problems = [
    runs.length > 0 &&
      `${runs.length} runs were not copied, because other runs have their ids there (${named(runs, (id) => `"${id}"`)}).`,
    actors.length > 0 &&
      `${actors.length} actors were not copied, because their keys are in use there (${named(actors, titleOf)}).`,
  ];
  const advice = actors.length > 0 ? 'Copy to another schema.' : 'Prune those, or copy to another schema.';
  return new RunConflictError(`${problems.filter(Boolean).join(' ')} The rest were. ${advice}`);
}

async function copyAll(source: ThreadStore, target: ThreadStore, checkCancel: () => void): Promise<Copied> {
  const runs = { copied: 0, present: 0 };
  const actors = { copied: 0, present: 0 };
  const conflicts = new Set<string>();
  for (let after: number | null = 0; after !== null; ) {
    checkCancel();
    const page: Dump = await source.call('dump', after);
    if (page.isInUse)
      throw new StoreError(
        'An engine is running on the file, so its runs would be run twice. Close it, or let its lease lapse.',
      );
    await Promise.all(
      page.runs.map(async (dump) => {
        const { id } = dump.run;
        const verdict = await target.call('load', dump);
        if (verdict === 'conflict') conflicts.add(id);
        else (isActor(id) ? actors : runs)[verdict]++;
      }),
    );
    await Promise.all(page.cursors.map((cursor) => target.call('loadCursor', cursor)));
    // What was meant for an actor that is left out must not reach the other one with its key.
    const delayed = page.delayed.filter(({ post }) => !conflicts.has(post.to));
    const letters = page.deadLetters.filter(({ to }) => !conflicts.has(to));
    await Promise.all(delayed.map((post) => target.call('loadDelayed', post)));
    await Promise.all(letters.map((letter) => target.call('loadDeadLetter', letter)));
    after = page.next;
  }
  if (conflicts.size > 0) throw conflictOf([...conflicts]);
  return actors.copied + actors.present > 0 ? { ...runs, actors } : runs;
}

/** Copies every run, durable actor and schedule of a SQLite file to PostgreSQL. The file is not changed, and a copy can be repeated. */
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
