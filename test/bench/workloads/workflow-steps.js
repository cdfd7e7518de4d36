import { join } from 'node:path';
import { checkAll, timed, times } from '../harness/measure.js';
import { withFolder, withPostgres } from '../workflows/stores.js';

const RUNS = 500;
const STEPS = 10;

/** `step(name, body)` is the contender's durable step. */
async function count(total, step) {
  for (let n = 0; n < STEPS; n++) total = await step(`step ${n}`, async () => total + 1);
  return total;
}

/** `run(n)` starts a run that counts from n, and gives its result. */
async function stepsPerSecond(run) {
  await Promise.all(times(RUNS, run));
  const { result, ms } = await timed(() => Promise.all(times(RUNS, run)));
  checkAll(result, RUNS, (n) => n + STEPS);
  return (RUNS * STEPS) / (ms / 1000);
}

export default {
  name: '500 concurrent runs of 10 durable steps, on SQLite beside DBOS on a local PostgreSQL',
  unit: 'steps/s',
  better: 'higher',
  target: { times: 10 },
  rounds: 3,
  contenders: {
    callboard: () =>
      withFolder(async (folder) => {
        const { createDispatcher } = await import('#callboard');
        const { defineWorkflow, openEngine } = await import('#callboard/workflow');
        const counter = defineWorkflow('count', (from, wf) => count(from, (name, body) => wf.step(name, body)));
        const engine = await openEngine(createDispatcher(), { store: join(folder, 'runs.db'), workflows: [counter] });
        try {
          return await stepsPerSecond(async (n) => (await engine.start(counter, n)).result());
        } finally {
          await engine.close();
        }
      }),
    dbos: () =>
      withPostgres(async (systemDatabaseUrl) => {
        const { DBOS } = await import('@dbos-inc/dbos-sdk');
        const step = (name, body) => DBOS.runStep(body, { name });
        const counter = DBOS.registerWorkflow((from) => count(from, step), { name: 'count' });
        DBOS.setConfig({ name: 'bench', systemDatabaseUrl, logLevel: 'error', enableOTLP: false });
        await DBOS.launch();
        try {
          return await stepsPerSecond((n) => counter(n));
        } finally {
          await DBOS.shutdown();
        }
      }),
  },
};
