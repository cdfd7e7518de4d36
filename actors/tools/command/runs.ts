// The commands under `callboard runs`.

import type { FinalState } from '../../../core/index.js';
import { copyRuns, type Engine, type Run } from '../../durable/index.js';
import { isPostgresUrl, isUrl } from '../../encoding/server-url.js';
import { ask } from './ask.js';
import { backlog } from './backlog.js';
import { orByFilter } from './by-filter.js';
import type { Call, Command } from './command.js';
import { Exit, Failure, misuse } from './failure.js';
import { FILTER_OPTIONS, readFilter, readTags, TAGS_JSON } from './filter.js';
import { FILE, readJson } from './json-input.js';
import { progress } from './progress.js';
import { dated, linesOf, listView, runsOf, runView } from './run-views.js';
import { findRun, storeOf, withClient } from './store.js';
import { checkEnd, WAIT_OPTIONS, waitFor, waitLimitOf } from './waiting.js';
import { chooseVersion } from './workflow-choice.js';

/** Makes a change to a run, waits if asked to, and answers with the run. `change` gives it, and a line for people. */
function changeRun(call: Call, hoped: FinalState, change: (engine: Engine) => Promise<[Run, string]>): Promise<void> {
  const limit = waitLimitOf(call);
  return withClient(call, async (engine) => {
    const [run, line] = await change(engine);
    // Before the wait, so that one who interrupts it has the id.
    if (!call.has('json')) call.terminal.print([line]);
    if (limit !== undefined) await waitFor(call, run, limit);
    const info = await run.info();
    call.answer(dated(info), () => (limit === undefined || info.result === undefined ? [] : linesOf(info.result)));
    if (limit !== undefined) checkEnd(info, hoped);
  });
}

const list: Command = {
  name: 'runs list',
  operands: [],
  summary: 'List runs, the newest first',
  options: {
    ...FILTER_OPTIONS,
    limit: ['n', 'At most this many. Default: 50'],
    after: ['id', 'Go on after this run, the last of the page before'],
  },
  run(call) {
    const [limit, last] = [call.count('limit') ?? 50, call.text('after')];
    const filter = readFilter(call);
    return withClient(call, async (engine) => {
      const after = last === undefined ? undefined : await (await findRun(engine, last)).info();
      const found = await engine.list({ ...filter, after, limit: limit + 1 });
      const runs = found.slice(0, limit);
      call.answer(runs.map(dated), () => (runs.length > 0 ? listView(runs) : ['No runs.']));
      if (found.length > limit) call.terminal.tell(`There are more. Raise --limit, or add --after ${runs.at(-1)?.id}`);
    });
  },
};

const show: Command = {
  name: 'runs show',
  operands: ['<id>'],
  summary: 'Show a run: its tags, input, progress, outcome and history',
  options: WAIT_OPTIONS,
  run(call) {
    const limit = waitLimitOf(call);
    return withClient(call, async (engine) => {
      const run = await findRun(engine, call.operands[0] as string);
      if (limit !== undefined) await waitFor(call, run, limit);
      const [info, history] = await Promise.all([run.info(), run.history()]);
      call.answer({ ...dated(info), history: history.map(dated) }, () => runView(info, history));
      if (limit !== undefined) checkEnd(info, 'completed');
    });
  },
};

const start: Command = {
  name: 'runs start',
  operands: ['<workflow>', '[json]'],
  summary: 'Store a new run for a worker, and print its id',
  notes: [
    'With neither --module nor --version, it starts the newest version that a worker has run in',
    'this store, and refuses a name that none has.',
  ],
  options: {
    file: FILE,
    id: ['id', 'The same id again gives the same run. Default: a random one'],
    module: ['path', 'Check the name against this module, and start its newest version'],
    version: ['n', 'Start this version of the workflow'],
    tag: ['name=value', 'A tag to find it by. Repeat it for each'],
    tags: TAGS_JSON,
    delay: ['time', 'Start no sooner than this long from now'],
    priority: ['n', 'Among runs that wait, higher goes first. Default: 0'],
    'run-timeout': ['time', 'Undo and fault the run if it lasts longer than this from its start'],
    ...WAIT_OPTIONS,
  },
  run: (call) =>
    changeRun(call, 'completed', async (engine) => {
      const [name, inline] = call.operands as [string, string?];
      const [input, id] = [await readJson(inline, call.text('file')), call.text('id')];
      const [delay, timeout] = [call.time('delay'), call.time('run-timeout')];
      const options = { id, delay, timeout, priority: call.number('priority'), tags: readTags(call) };
      const existing = id === undefined ? undefined : await (await engine.get(id))?.info();
      const version = existing?.version ?? (await chooseVersion(call, engine, name));
      const run = await engine.start({ name, version }, input, options);
      if (existing) call.terminal.tell(`Run "${id}" exists already, and keeps its input, version and options.`);
      return [run, run.id];
    }),
};

const send: Command = {
  name: 'runs send',
  operands: ['<id>', '<type>', '[json]'],
  summary: 'Send a run a message',
  options: { file: FILE, 'idempotency-key': ['key', 'Sends with the same key are delivered once'], ...WAIT_OPTIONS },
  run: (call) =>
    changeRun(call, 'completed', async (engine) => {
      const [id, type, inline] = call.operands as [string, string, string?];
      const payload = await readJson(inline, call.text('file'));
      await engine.send(id, type, payload, { idempotencyKey: call.text('idempotency-key') });
      return [await findRun(engine, id), `Sent "${type}" to run "${id}".`];
    }),
};

const cancel: Command = {
  name: 'runs cancel',
  operands: ['<id>'],
  summary: 'Ask a run to cancel',
  notes: ['A worker carries the request out, and undoes the steps that have an undo.'],
  options: { reason: ['text', 'Why, for the record'], ...WAIT_OPTIONS },
  run: (call) =>
    changeRun(call, 'cancelled', async (engine) => {
      const run = await findRun(engine, call.operands[0] as string);
      if (await run.cancel(call.text('reason'))) return [run, `Asked run "${run.id}" to cancel.`];
      throw new Failure(Exit.conflict, `Run "${run.id}" is ${await run.status()} already.`);
    }),
};

const kill: Command = {
  name: 'runs kill',
  operands: ['<id>'],
  summary: 'End a run and its children now, with no undo',
  notes: ['It needs no worker. The run is cancelled, none of its code runs, and no step is undone.'],
  options: { reason: ['text', 'Why, for the record'], ...WAIT_OPTIONS },
  run: (call) =>
    changeRun(call, 'cancelled', async (engine) => {
      const run = await findRun(engine, call.operands[0] as string);
      if (await run.kill(call.text('reason'))) return [run, `Killed run "${run.id}".`];
      throw new Failure(Exit.conflict, `Run "${run.id}" is ${await run.status()} already.`);
    }),
};

const retry: Command = {
  name: 'runs retry',
  operands: ['<id>'],
  summary: 'Resume a faulted run from its failed step',
  options: WAIT_OPTIONS,
  run: (call) =>
    changeRun(call, 'completed', async (engine) => {
      const run = await findRun(engine, call.operands[0] as string);
      await run.retry();
      return [run, `Run "${run.id}" will be retried.`];
    }),
};

const prune: Command = {
  name: 'runs prune',
  operands: [],
  summary: 'Delete runs that have ended',
  options: { 'older-than': ['time', 'Required: those that ended at least this long ago, such as 30d'] },
  run(call) {
    const olderThan = call.time('older-than');
    if (olderThan === undefined) throw misuse('Say which runs to delete, as in --older-than 30d.');
    return withClient(call, async (engine) => {
      const pruned = await engine.prune({ olderThan });
      call.answer({ pruned }, () => [`Deleted ${runsOf(pruned)}.`]);
    });
  },
};

const copy: Command = {
  name: 'runs copy',
  operands: ['<url>'],
  summary: 'Copy all runs from the store, a file, to PostgreSQL',
  notes: ["Stop the file's workers first. The file is not changed, and a copy can be repeated."],
  options: {},
  async run(call) {
    const [from, to] = [storeOf(call), call.operands[0] as string];
    if (isUrl(from) || !isPostgresUrl(to))
      throw misuse('A copy goes from a file to PostgreSQL: callboard runs copy postgres://… --store runs.db');
    const counts = await copyRuns(call.dispatcher, { from, to });
    const { copied, present, actors } = counts;
    const rest = present > 0 ? ` Left ${runsOf(present)} that an earlier copy had brought.` : '';
    const keys = actors ? [`Durable actors: ${actors.copied} copied, ${actors.present} there already.`] : [];
    call.answer(counts, () => [`Copied ${runsOf(copied)}.${rest}`, ...keys]);
  },
};

export const RUN_COMMANDS = [
  list,
  show,
  start,
  send,
  ask,
  progress,
  orByFilter('cancel', cancel),
  orByFilter('kill', kill),
  orByFilter('retry', retry),
  backlog,
  prune,
  copy,
];
