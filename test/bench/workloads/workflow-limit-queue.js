import { setTimeout as sleep } from 'node:timers/promises';
import { checkAll, timed, times } from '../harness/measure.js';
import { withPostgres } from '../workflows/stores.js';

const RUNS = 2_000;
const LIMIT = 100;
const POLL = 50;

/** `doubleAll(numbers)` starts a run for each, one call a run, and gives their stored results. */
async function runsPerSecond(doubleAll) {
  await doubleAll(times(RUNS / 4, (n) => n));
  const { result, ms } = await timed(() => doubleAll(times(RUNS, (n) => n)));
  checkAll(result, RUNS, (n) => n * 2);
  return RUNS / (ms / 1000);
}

async function onCallboard(store) {
  const { createDispatcher } = await import('#callboard');
  const { defineWorkflow, openEngine } = await import('#callboard/workflow');
  const limit = { concurrency: LIMIT };
  const double = defineWorkflow('double', (n, wf) => wf.step('double', async () => n * 2), { limit });
  const engine = await openEngine(createDispatcher(), { store, workflows: [double] });
  try {
    return await runsPerSecond((numbers) =>
      Promise.all(numbers.map(async (n) => (await engine.start(double, n)).result())),
    );
  } finally {
    await engine.close();
  }
}

async function onDbos(systemDatabaseUrl) {
  const { DBOS } = await import('@dbos-inc/dbos-sdk');
  let unfinished = 0;
  const body = (n) => DBOS.runStep(async () => n * 2, { name: 'double' }).finally(() => unfinished--);
  const double = DBOS.registerWorkflow(body, { name: 'double' });
  DBOS.setConfig({ name: 'bench', systemDatabaseUrl, logLevel: 'error', enableOTLP: false });
  await DBOS.launch();
  try {
    // By default it polls once a second, which would allow only LIMIT runs in that time.
    await DBOS.registerQueue('limited', {
      globalConcurrency: LIMIT,
      minPollingIntervalMs: POLL,
    });
    return await runsPerSecond(async (numbers) => {
      unfinished = numbers.length;
      const handles = await Promise.all(numbers.map((n) => DBOS.startWorkflow(double, { queueName: 'limited' })(n)));
      // Each getResult polls, so one query for all results, at the end, is faster.
      while (unfinished > 0) await sleep(5);
      const workflowIDs = handles.map(({ workflowID }) => workflowID);
      for (;;) {
        const ended = await DBOS.listWorkflows({ workflowIDs, status: 'SUCCESS', loadInput: false });
        const results = new Map(ended.map(({ workflowID, output }) => [workflowID, output]));
        if (results.size === numbers.length) return workflowIDs.map((id) => results.get(id));
      }
    });
  } finally {
    await DBOS.shutdown();
  }
}

async function onBullMq(connectionString) {
  const { createPostgresBackend, Queue, Worker } = await import('bullmq');
  const options = { connection: { connectionString, migrate: true } };
  const queue = new Queue('double', options, createPostgresBackend);
  await queue.setGlobalConcurrency(LIMIT);
  const run = async ({ data }) => data.n * 2;
  const worker = new Worker('double', run, { ...options, concurrency: LIMIT }, createPostgresBackend);
  const results = new Map();
  worker.on('completed', ({ id }, result) => results.set(id, result));
  try {
    return await runsPerSecond(async (numbers) => {
      results.clear();
      const jobs = await Promise.all(numbers.map((n) => queue.add('double', { n })));
      while (results.size < numbers.length) await sleep(5);
      return jobs.map(({ id }) => results.get(id));
    });
  } finally {
    await Promise.all([worker.close(), queue.close()]);
  }
}

export default {
  name: '2,000 runs of one step, at most 100 at a time, each queue on a local PostgreSQL',
  unit: 'runs/s',
  better: 'higher',
  target: { times: 5, peer: 'dbos' },
  rounds: 3,
  contenders: {
    callboard: () => withPostgres(onCallboard),
    dbos: () => withPostgres(onDbos),
    bullmq: () => withPostgres(onBullMq),
  },
};
