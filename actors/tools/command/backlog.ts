import { wallTime } from '../../../core/index.js';
import type { Backlog } from '../../durable/index.js';
import type { Command } from './command.js';
import { Exit, Failure } from './failure.js';
import { spanOf, wordOf } from './run-views.js';
import { withClient } from './store.js';
import { table } from './table.js';

function viewOf({ workflow, concurrency, rate, running, waiting, keys }: Backlog): string[] {
  const limit = [concurrency && `${concurrency} at a time`, rate && `${rate.count} per ${spanOf(rate.per)}`];
  const head = `${workflow}: ${waiting} waiting, ${running} running. Limit: ${limit.filter(Boolean).join(', ') || 'none'}`;
  if (keys.length === 0) return [head];
  const rows = keys.map(({ key, waiting, running, since }) => [
    key ? wordOf(key) : '(no key)',
    String(waiting),
    String(running),
    since === undefined ? '' : spanOf(Math.max(wallTime() - since, 0)),
  ]);
  const rest = (['waiting', 'running'] as const).map((field) =>
    keys.reduce((left, key) => left - key[field], { waiting, running }[field]),
  );
  if (rest.some(Boolean)) rows.push(['(other keys)', ...rest.map(String)]);
  return [head, ...table([['KEY', 'WAITING', 'RUNNING', 'NEXT HAS WAITED'], ...rows]).map((row) => `  ${row}`)];
}

const dated = (backlog: Backlog): object => ({
  ...backlog,
  keys: backlog.keys.map((key) => ({ ...key, since: key.since && new Date(key.since) })),
});

export const backlog: Command = {
  name: 'runs backlog',
  operands: [],
  summary: "Show what waits under each workflow's limit",
  options: {
    workflow: ['name', 'Only this workflow'],
    keys: ['n', 'At most this many keys of each, the longest lines first. Default: 20'],
  },
  run(call) {
    const [keys, name] = [call.count('keys', 0), call.text('workflow')];
    return withClient(call, async (engine) => {
      const backlogs = (await engine.backlogs({ keys })).filter(({ workflow }) => workflow === (name ?? workflow));
      if (name !== undefined && backlogs.length === 0)
        throw new Failure(Exit.notFound, `The store has no limit for a workflow "${name}".`);
      call.answer(backlogs.map(dated), () =>
        backlogs.length > 0 ? backlogs.flatMap((one) => ['', ...viewOf(one)]).slice(1) : ['No workflow has a limit.'],
      );
    });
  },
};
