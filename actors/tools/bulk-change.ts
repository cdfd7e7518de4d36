// Cancels, kills or retries many runs. They are chosen first, so that only those that were counted are changed.

import { messageOf, type TaskState } from '../../core/index.js';
import type { Engine, ListOptions, RunListing } from '../durable/index.js';
import { type Action, type Outcome, STATES_FOR } from './run-actions.js';

export type RunFilter = Omit<ListOptions, 'after' | 'limit'>;

export interface Change {
  readonly action: Action;
  /** The filter's. A run that has left it since it was chosen is skipped. */
  readonly state: TaskState | undefined;
  readonly reason: string | undefined;
}

const PAGE = 1_000;

export const isEmpty = ({ workflow, state, parent, tags = {} }: RunFilter): boolean =>
  (workflow ?? state ?? parent) === undefined && Object.keys(tags).length === 0;

/** A parent whose child ended first would go on with its code, and might fault or undo. */
function parentsFirst(runs: ReadonlyMap<string, RunListing>): string[] {
  const depthOf = ({ parent }: RunListing): number => {
    // A set, since ids that are used again after a prune can form a ring.
    const above = new Set<string>();
    for (let id = parent; id !== undefined && runs.has(id) && !above.has(id); id = runs.get(id)?.parent) above.add(id);
    return above.size;
  };
  const ranked = [...runs.values()].map((run) => ({ id: run.id, depth: depthOf(run) }));
  return ranked.sort((a, b) => a.depth - b.depth).map(({ id }) => id);
}

/** The ids of the runs that match and that the action applies to, in the order in which to change them. */
export async function selectRuns(engine: Engine, action: Action, filter: RunFilter): Promise<string[]> {
  const states: readonly TaskState[] = STATES_FOR[action];
  if (filter.state !== undefined && !states.includes(filter.state))
    throw new TypeError(`A ${action} applies to ${states.join(' or ')} runs, but the state is "${filter.state}".`);
  const runs: RunListing[] = [];
  for (const state of filter.state ? [filter.state] : states) {
    let page: RunListing[] = [];
    do {
      page = await engine.list({ ...filter, state, after: page.at(-1), limit: PAGE });
      runs.push(...page);
    } while (page.length === PAGE);
  }
  if (action === 'retry') runs.reverse();
  return parentsFirst(new Map(runs.map((run) => [run.id, run])));
}

async function changeRun(engine: Engine, id: string, { action, state, reason }: Change): Promise<boolean> {
  const run = await engine.get(id);
  if (!run || (state && (await run.status()) !== state)) return false;
  if (action !== 'retry') return run[action](reason);
  await run.retry();
  return true;
}

/** Changes a batch of runs at once. One's failure does not stop the others. */
export function changeRuns(engine: Engine, ids: readonly string[], change: Change): Promise<Outcome[]> {
  const outcomeOf = async (id: string): Promise<Outcome> => {
    try {
      return { id, result: (await changeRun(engine, id, change)) ? 'changed' : 'skipped' };
    } catch (error) {
      const hasMovedOn = ['ERR_RUN_CONFLICT', 'ERR_UNKNOWN_RUN'].includes(Object(error).code);
      return hasMovedOn ? { id, result: 'skipped' } : { id, result: 'failed', error: messageOf(error) };
    }
  };
  return Promise.all(ids.map(outcomeOf));
}
