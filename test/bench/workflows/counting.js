// The same work for each engine: runs that count up, one durable step at a time.
import { checkAll, timed, times } from '../harness/measure.js';

export const RUNS = 500;
export const STEPS = 10;

/** `step(name, body)` is the contender's durable step. */
export async function count(total, step) {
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

export async function onCallboard(store) {
  const { createDispatcher } = await import('#callboard');
  const { defineWorkflow, openEngine } = await import('#callboard/workflow');
  const counter = defineWorkflow('count', (from, wf) => count(from, (name, body) => wf.step(name, body)));
  const engine = await openEngine(createDispatcher(), { store, workflows: [counter] });
  try {
    return await stepsPerSecond(async (n) => (await engine.start(counter, n)).result());
  } finally {
    await engine.close();
  }
}

export async function onDbos(systemDatabaseUrl) {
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
}

export async function onOpenWorkflow(url) {
  const { OpenWorkflow } = await import('openworkflow');
  const { BackendPostgres } = await import('openworkflow/postgres');
  const backend = await BackendPostgres.connect(url);
  const client = new OpenWorkflow({ backend });
  const counter = client.defineWorkflow({ name: 'count' }, ({ input, step }) =>
    count(input.from, (name, body) => step.run({ name }, body)),
  );
  // It polls once for each free slot, so this is faster than a slot for each run.
  const worker = client.newWorker({ concurrency: 150 });
  await worker.start();
  try {
    return await stepsPerSecond(async (from) => (await counter.run({ from })).result());
  } finally {
    await worker.stop();
    await backend.stop();
  }
}
