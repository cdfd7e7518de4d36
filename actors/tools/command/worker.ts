import type { Job, Task } from '../../../core/index.js';
import { type JobServer, serveJobs } from '../../cluster/index.js';
import { openEngine } from '../../durable/index.js';
import { isPostgresUrl } from '../../encoding/server-url.js';
import type { Call, Command } from './command.js';
import { Exit, Failure, misuse } from './failure.js';
import { stopRequest } from './signals.js';
import { storeOf } from './store.js';
import { readThreadOptions, THREAD_OPTIONS } from './thread-options.js';
import { readModule } from './user-module.js';
import { startTelemetry } from './worker-telemetry.js';

function queuesOf(call: Call): string | undefined {
  if (call.has('no-jobs') && call.has('jobs')) throw misuse('Give --jobs or --no-jobs, not both.');
  if (call.has('no-jobs')) return undefined;
  const store = call.text('store') ?? process.env.CALLBOARD_STORE ?? '';
  return call.text('jobs') ?? (process.env.CALLBOARD_JOBS || (isPostgresUrl(store) ? store : undefined));
}

/** Jobs that outlast the grace are cancelled, which hands them to other nodes. */
async function drainJobs({ dispatcher }: Call, server: JobServer, grace: number): Promise<void> {
  const deadline = dispatcher.sleep(grace);
  await Promise.race([server.close(), deadline.wait().then(() => server.task.cancel())]);
  deadline.cancel();
  await server.task.wait();
}

async function serve(call: Call): Promise<void> {
  const path = call.operands[0] as string;
  const [grace, lease] = [call.time('grace') ?? 5_000, call.time('lease')];
  const [concurrency, url] = [call.count('concurrency'), queuesOf(call)];
  const { workflows, schedules, jobs: exported } = await readModule(path);
  const store = workflows.length + schedules.length > 0 ? storeOf(call) : undefined;
  // A stream cannot cross machines.
  const jobs = url === undefined ? [] : exported.filter(({ isGenerator }) => !isGenerator);
  if (store === undefined && exported.length > 0 && url === undefined)
    throw misuse(`${path} exports only jobs, which need a server. Give --jobs, or a PostgreSQL store.`);
  if (store === undefined && jobs.length === 0)
    throw new Failure(
      Exit.notFound,
      `${path} exports nothing to serve. Export what defineWorkflow or defineJob returns.`,
    );
  if (call.has('jobs') && jobs.length === 0) call.terminal.tell(`${path} exports no job to serve at --jobs.`);

  const stop = stopRequest();
  const parts: { task: Task<void>; drain(): Promise<void> }[] = [];
  try {
    if (url !== undefined && jobs.length > 0) {
      const server = await serveJobs(call.dispatcher, { url, jobs: jobs as unknown as Job<never, unknown>[], lease });
      parts.push({ task: server.task, drain: () => drainJobs(call, server, grace) });
    }
    if (store !== undefined) {
      const engine = await openEngine(call.dispatcher, { store, workflows, schedules, lease, concurrency, grace });
      parts.push({ task: engine.task, drain: () => engine.close() });
    }
    const served = {
      workflows: workflows.map(({ name, version }) => ({ name, version })),
      schedules: schedules.map(({ name }) => name),
      jobs: jobs.map(({ name }) => name),
    };
    const names = { ...served, workflows: workflows.map(({ name, version }) => `${name} (version ${version})`) };
    call.answer(served, () =>
      Object.entries(names).flatMap(([kind, all]) => (all.length > 0 ? `Serving ${kind}: ${all.join(', ')}` : [])),
    );
    await Promise.race([stop, ...parts.map(({ task }) => task)]);
    call.terminal.tell('Draining. A second signal stops at once.');
  } finally {
    await Promise.all(parts.map((part) => part.drain()));
  }
}

async function run(call: Call): Promise<void> {
  const sdk = call.text('telemetry');
  // First, so that the SDK can instrument what the worker's module imports.
  const flush = sdk === undefined ? undefined : await startTelemetry(call, sdk);
  try {
    await serve(call);
  } finally {
    // This runs the clean-ups of `perThread`, and ends the last spans.
    await call.dispatcher.close({ cancel: true });
    await flush?.();
  }
}

export const worker: Command = {
  name: 'worker',
  operands: ['<module>'],
  summary: "Serve a module's workflows, schedules and jobs",
  notes: [
    'It serves the workflows and jobs that the module exports, and its export "schedules". It makes',
    'the store if there is none. On SIGTERM or SIGINT it takes no more work, and drains.',
  ],
  options: {
    jobs: ['url', 'Take jobs from this PostgreSQL or Redis. Default: CALLBOARD_JOBS, or a PostgreSQL store'],
    'no-jobs': ['', 'Take no jobs from other machines'],
    concurrency: ['n', 'The most runs in progress. Default: 1000'],
    grace: ['time', 'How long a drain lets steps and jobs go on. Default: 5s'],
    lease: ['time', "How long a dead worker's work waits for another. Default: 15s"],
    ...THREAD_OPTIONS,
    telemetry: ['module', 'Import this first, and report to the OpenTelemetry SDK that it starts'],
  },
  dispatcherOptions: readThreadOptions,
  run,
};
