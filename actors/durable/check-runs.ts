import {
  check,
  createShadowScope,
  NondeterminismError,
  type Runtime,
  type Scope,
  type ScopeNode,
  scopeNode,
  type Task,
} from '../../core/index.js';
import { buildOf, catalog, type Definition, type Workflow } from './engine/definition.js';
import type { Settings } from './engine/engine-core.js';
import { UnknownWorkflowError } from './engine/errors.js';
import { settingsOf } from './engine-options.js';
import { isMemory, MemoryStore } from './store/memory/memory-store.js';
import { readPages } from './store/pages.js';
import { type Entry, keyOf, type RunSummary, type Store } from './store/store.js';
import { ThreadStore } from './store/thread-store.js';

/** The options of `checkRuns`. */
export interface CheckOptions {
  /** As for `openEngine`. It must exist. */
  store: string;
  /** All that the new code has: each version, and the workflows of its schedules. */
  workflows: readonly Workflow[];
  /** That of the new code's engines. Default: 8 MiB. */
  maxValueSize?: number | undefined;
}

/** An unfinished run that the code could not go on with. */
export interface Misfit {
  readonly id: string;
  /** As a rule `ERR_NONDETERMINISM`, or `ERR_UNKNOWN_WORKFLOW` if its workflow or version is missing. */
  readonly error: unknown;
}

/** How many runs are listed at once, and how many histories are in memory. */
const BATCH = { listed: 512, tried: 16 };

class Checker {
  private readonly listed: Map<string, Definition>;
  private readonly build: string;

  constructor(
    private readonly store: Store,
    private readonly runtime: Runtime,
    private readonly settings: Settings,
  ) {
    this.listed = new Map(settings.workflows.map((definition) => [definition.key, definition]));
    this.build = buildOf([...new Map([...catalog, ...this.listed]).values()]);
  }

  async *batches(): AsyncGenerator<RunSummary[]> {
    // In this order, so that a run which starts meanwhile is not missed.
    for (const state of ['pending', 'running'] as const) {
      let after: RunSummary | undefined;
      do {
        const page = await this.store.call('list', { state, after, limit: BATCH.listed });
        after = page[BATCH.listed - 1];
        while (page.length > 0) yield page.splice(0, BATCH.tried);
      } while (after);
    }
  }

  async check(summary: RunSummary): Promise<Misfit | undefined> {
    const { store, runtime, listed } = this;
    const { id, workflow, version, parent } = summary;
    const key = keyOf(workflow, version);
    // An engine runs a child of any workflow that is defined in its process.
    const definition = listed.get(key) ?? (parent !== null && listed.size > 0 ? catalog.get(key) : undefined);
    if (!definition) {
      const problem = `Run "${id}" needs the workflow "${workflow}" (version ${version}), which the code lacks.`;
      return { id, error: new UnknownWorkflowError(`${problem} Keep it until its runs have ended.`) };
    }
    const origin = await store.call('origin', id);
    if (!origin || origin.startedAt === null) return undefined;
    const [record] = await store.call('get', [id]);
    if (!record) return undefined;
    const read = (last?: Entry): Promise<Entry[]> => store.call('history', { id, from: last ? last.seq + 1 : 0 });
    const history = record.snapshot === null ? await readPages(read) : [];
    const run = { ...record, ...origin, startedAt: origin.startedAt, isFresh: origin.freshFor === this.build };
    try {
      await definition.mustFit({ run, history, runtime, maxValueSize: this.settings.maxValueSize });
      return undefined;
    } catch (error) {
      // A live engine may have ended it, or continued it as new, between those reads.
      return (await store.call('origin', id))?.seed === origin.seed ? { id, error } : this.check(summary);
    }
  }
}

function storeAt(scope: ScopeNode, location: string): Store {
  if (isMemory(location)) return new MemoryStore(scope.runtime, location, () => {});
  if (scope.runtime.probe)
    throw new NondeterminismError("A simulation cannot schedule real I/O. Check a store such as ':memory:name'.");
  return new ThreadStore(scope, location, false, () => {});
}

/**
 * Gives the unfinished runs that this code could not go on with, for use before a deploy. It replays bodies, but runs no
 * step, action or undo, and writes nothing.
 */
export function checkRuns(scope: Scope, options: CheckOptions): Task<Misfit[]> {
  // The values are checked as an engine's are.
  check.options(options, { store() {}, workflows() {}, maxValueSize() {} });
  const settings = settingsOf(options);
  check.that('an array', Array.isArray)(options.workflows, 'workflows');
  const node = scopeNode(scope);
  return scope.run(
    async (ctx) => {
      const store = storeAt(node, settings.store);
      const checker = new Checker(store, createShadowScope(node.runtime).runtime, settings);
      const misfits = new Map<string, Misfit>();
      try {
        for await (const batch of checker.batches()) {
          ctx.throwIfCancelled();
          for (const misfit of await Promise.all(batch.map((run) => checker.check(run))))
            if (misfit) misfits.set(misfit.id, misfit);
        }
        return [...misfits.values()];
      } finally {
        await store.close();
      }
    },
    { name: 'check of runs' },
  );
}
