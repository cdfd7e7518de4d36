import type { StateValue } from 'xstate';
import { wallTime } from '../../../../core/index.js';
import type { Engine } from '../../../durable/open-engine.js';
import type { ListOptions } from '../../../durable/requests.js';
import type { Run } from '../../../durable/run.js';
import { changeRuns, isEmpty, type RunFilter, selectRuns } from '../../bulk-change.js';
import type { Action, Outcome } from '../../run-actions.js';
import { Refusal } from './guard.js';
import type { Backlogs, RunDetail, RunPage } from './protocol.js';
import { clip, textOf } from './text.js';

const PAGE = 50;
const MOST_STATES = 50;
const REASONS = {
  cancel: 'it was cancelled from the inspector.',
  kill: 'it was killed from the inspector.',
  retry: undefined,
};

function pathsOf(value: StateValue | undefined): string[] {
  if (typeof value === 'string') return [value];
  return Object.entries(value ?? {}).flatMap(([key, inner]) => {
    const paths = pathsOf(inner);
    return paths.length > 0 ? paths.map((path) => `${key}.${path}`) : key;
  });
}

/** Reads and steers an engine's runs, through its public calls. */
export class Runs {
  constructor(private readonly engine: Engine) {}

  async page(filter: Omit<ListOptions, 'limit'>): Promise<RunPage> {
    const runs = await this.engine.list({ ...filter, limit: PAGE + 1 });
    return { now: wallTime(), runs: runs.slice(0, PAGE), hasMore: runs.length > PAGE };
  }

  /** With no `wanted` offset, the latest page of its history. */
  async detail(id: string, wanted = Infinity): Promise<RunDetail> {
    const run = await this.find(id);
    const [{ input, result, error, chart, tags, progress, ...listing }, history] = await Promise.all([
      run.info(),
      run.history(),
    ]);
    const offset = Math.max(Math.min(wanted, Math.floor((history.length - 1) / PAGE) * PAGE), 0);
    return {
      ...listing,
      now: wallTime(),
      tags: Object.entries(tags),
      progress: progress === undefined ? undefined : textOf(progress),
      input: input === undefined ? undefined : textOf(input),
      result: listing.state === 'completed' ? textOf(result) : undefined,
      error: error === undefined && listing.state !== 'faulted' ? undefined : textOf(error),
      chart: chart && {
        states: pathsOf(chart.value)
          .slice(0, MOST_STATES)
          .map((path) => clip(path)),
        context: textOf(chart.context),
      },
      steps: history
        .slice(offset, offset + PAGE)
        .map((entry) => ({ ...entry, value: entry.value === undefined ? undefined : textOf(entry.value, 2_000) })),
      slice: { offset, size: PAGE, total: history.length },
    };
  }

  async cancel(id: string): Promise<void> {
    const wasActive = await (await this.find(id)).cancel(REASONS.cancel);
    if (!wasActive) throw new Refusal(409, 'The run has already ended.');
  }

  async kill(id: string): Promise<void> {
    const wasActive = await (await this.find(id)).kill(REASONS.kill);
    if (!wasActive) throw new Refusal(409, 'The run has already ended.');
  }

  async retry(id: string): Promise<void> {
    await (await this.find(id)).retry();
  }

  select(action: Action, filter: RunFilter): Promise<string[]> {
    if (isEmpty(filter)) throw new Refusal(400, `Set a filter to say which runs to ${action}.`);
    return selectRuns(this.engine, action, filter);
  }

  change(action: Action, ids: readonly string[], state: RunFilter['state']): Promise<Outcome[]> {
    return changeRuns(this.engine, ids, { action, state, reason: REASONS[action] });
  }

  async backlogs(): Promise<Backlogs> {
    return { backlogs: await this.engine.backlogs(), now: wallTime() };
  }

  send(id: string, type: string, payload: unknown): Promise<void> {
    return this.engine.send(id, type, payload);
  }

  private async find(id: string): Promise<Run> {
    const run = await this.engine.get(id);
    if (!run) throw new Refusal(404, `No run has the id "${clip(String(id))}".`);
    return run;
  }
}
