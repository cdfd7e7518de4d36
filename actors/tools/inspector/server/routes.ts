import { type Dispatcher, scopeNode, type TaskNode, type TaskState } from '../../../../core/index.js';
import type { Engine } from '../../../durable/open-engine.js';
import type { RunFilter } from '../../bulk-change.js';
import { type Action, STATES_FOR } from '../../run-actions.js';
import { Refusal } from './guard.js';
import { type Overview, TAG_PREFIX } from './protocol.js';
import type { Recorder } from './recorder.js';
import { Runs } from './runs.js';
import { Tree } from './tree.js';

/** The page's calls, by path. Those that only read are GET requests, and the rest POST. */
export interface Routes {
  readonly reads: Record<string, (query: URLSearchParams) => unknown>;
  readonly actions: Record<string, (body: Record<string, unknown>) => unknown>;
}

function whole(value: unknown, name: string): number {
  if (/^\d{1,15}$/.test(String(value))) return Number(value);
  throw new Refusal(400, `"${name}" must be a whole number, 0 or more.`);
}

/** Reads a list such as `3:1,7:0`. */
function pairs(query: URLSearchParams, name: string): [number, number][] {
  return items(query, name).map((item) => {
    const [key, value] = item.split(':');
    return [whole(key, name), whole(value, name)];
  });
}

const items = (query: URLSearchParams, name: string): string[] => (query.get(name) ?? '').split(',').filter(Boolean);

/** The engine checks the values. */
function filterOf(fields: URLSearchParams | Map<string, string>): RunFilter {
  const tags = [...fields].filter(([field]) => field.startsWith(TAG_PREFIX));
  return {
    workflow: fields.get('workflow') || undefined,
    state: (fields.get('state') || undefined) as TaskState | undefined,
    parent: fields.get('parent') || undefined,
    tags: Object.fromEntries(tags.map(([field, value]) => [field.slice(TAG_PREFIX.length), value as string])),
  };
}

function actionOf(value: unknown): Action {
  if (typeof value === 'string' && Object.hasOwn(STATES_FOR, value)) return value as Action;
  throw new Refusal(400, '"action" must be cancel, kill or retry.');
}

export function createRoutes(
  dispatcher: Dispatcher,
  engine: Engine | undefined,
  own: TaskNode,
  recorder: Recorder,
): Routes {
  const root = scopeNode(dispatcher);
  const tree = new Tree(root, own);
  const runs = (): Runs => {
    if (engine) return new Runs(engine);
    throw new Refusal(404, 'The inspector has no engine. Pass one to openInspector.');
  };
  return {
    reads: {
      '/api/overview': (): Overview => {
        recorder.attend();
        const stats = dispatcher.stats();
        const engineTask = engine?.task as TaskNode | undefined;
        const ours = engineTask?.owner === root && !engineTask.isDone ? 2 : 1;
        return {
          pid: process.pid,
          hasEngine: !!engine,
          hasTasks: root.childCount > ours,
          stats: { ...stats, running: stats.running - 1 },
        };
      },
      '/api/activity': () => {
        recorder.attend();
        return recorder.activity();
      },
      '/api/tree': (query) => {
        if (query.has('ids')) return tree.linesOf(items(query, 'ids').map((id) => whole(id, 'ids')));
        const opened = new Map(pairs(query, 'opened').map(([id, isOpen]) => [id, isOpen > 0]));
        return tree.lines({ opened, offsets: new Map(pairs(query, 'offsets')) });
      },
      '/api/search': (query) => tree.search(query.get('text') ?? ''),
      '/api/task': (query) => tree.detail(whole(query.get('id'), 'id')),
      '/api/runs': (query) => {
        const after = query.get('afterId');
        return runs().page({
          ...filterOf(query),
          after: after ? { id: after, createdAt: Number(query.get('afterTime') ?? Number.NaN) } : undefined,
        });
      },
      '/api/backlogs': () => runs().backlogs(),
      '/api/run': (query) =>
        runs().detail(query.get('id') ?? '', query.has('offset') ? whole(query.get('offset'), 'offset') : undefined),
    },
    // The engine checks the ids and types that it is given.
    actions: {
      '/api/task/cancel': ({ id }) => tree.cancel(whole(id, 'id')),
      '/api/runs/select': ({ action, filter }) =>
        runs().select(actionOf(action), filterOf(new Map(Object.entries(Object(filter))))),
      '/api/runs/change': ({ action, ids, state }) => {
        if (!Array.isArray(ids)) throw new Refusal(400, '"ids" must be an array.');
        return runs().change(actionOf(action), ids, state as TaskState | undefined);
      },
      '/api/run/cancel': ({ id }) => runs().cancel(id as string),
      '/api/run/kill': ({ id }) => runs().kill(id as string),
      '/api/run/retry': ({ id }) => runs().retry(id as string),
      '/api/run/send': ({ id, type, payload }) => runs().send(id as string, type as string, payload),
    },
  };
}
