// To see what a change costs, build an earlier commit in another folder, and name that in CALLBOARD_BASELINE.
import { resolve } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { checkAll, median, timed, times } from '../harness/measure.js';
import { count, RUNS, STEPS } from '../workflows/counting.js';
import { forBothStores, onBothStores } from '../workflows/stores.js';

const CHECKOUT = fileURLToPath(new URL('../../..', import.meta.url));
const BASELINE = process.env.CALLBOARD_BASELINE;
const SHORT_RUNS = 2_000;
const BURSTS = 5;

async function measure(checkout, store) {
  const load = (entry) => import(pathToFileURL(resolve(checkout, 'dist', entry)).href);
  const { createDispatcher } = await load('index.js');
  const { defineWorkflow, openEngine } = await load('workflow.js');
  const short = defineWorkflow('short', (from, wf) => wf.step('step', () => from + 1));
  const long = defineWorkflow('long', (from, wf) => count(from, (name, body) => wf.step(name, body)));
  const engine = await openEngine(createDispatcher(), { store, workflows: [short, long] });
  const runsPerSecond = async (workflow, runs, steps) => {
    const rates = [];
    for (let burst = 0; burst <= BURSTS; burst++) {
      const { result, ms } = await timed(() =>
        Promise.all(times(runs, async (n) => (await engine.start(workflow, n)).result())),
      );
      checkAll(result, runs, (n) => n + steps);
      if (burst > 0) rates.push(runs / (ms / 1000));
    }
    return median(rates);
  };
  try {
    return {
      'one step': await runsPerSecond(short, SHORT_RUNS, 1),
      'ten steps': await runsPerSecond(long, RUNS, STEPS),
    };
  } finally {
    await engine.close();
  }
}

const rate = { unit: 'runs/s', better: 'higher', ...(BASELINE && { target: { within: 1.1 } }) };
const on = (checkout) => () => onBothStores((store) => measure(checkout, store));

export default {
  name: 'bursts of runs with no options, beside the build in CALLBOARD_BASELINE if that is set',
  figures: forBothStores({ 'one step': rate, 'ten steps': rate }),
  contenders: { callboard: on(CHECKOUT), ...(BASELINE && { baseline: on(BASELINE) }) },
};
