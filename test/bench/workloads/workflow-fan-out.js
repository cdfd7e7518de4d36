import { check, cpuTime, times } from '../harness/measure.js';
import { forBothStores, onBothStores } from '../workflows/stores.js';

const [FEW, MANY] = [1_000, 10_000];

async function measure(store) {
  const { createDispatcher } = await import('#callboard');
  const { defineWorkflow, openEngine } = await import('#callboard/workflow');
  const child = defineWorkflow('child', (n, wf) => wf.step('step', () => n));
  // The sleeps are long enough for the run to be parked.
  const calls = {
    steps: (wf, n) => wf.step('step', () => n),
    sleeps: (wf) => wf.sleep(1_100),
    children: (wf, n) => wf.child(child, n),
  };
  const fanOut = defineWorkflow(
    'fan-out',
    async ({ kind, count }, wf) => (await Promise.all(times(count, (n) => calls[kind](wf, n)))).length,
  );
  const engine = await openEngine(createDispatcher(), { store, workflows: [fanOut] });
  const costOf = (kind, count) => {
    globalThis.gc();
    return cpuTime(async () => check(await (await engine.start(fanOut, { kind, count })).result(), count));
  };
  try {
    for (const kind in calls) await costOf(kind, FEW);
    const cost = {};
    for (const kind in calls) cost[kind] = [await costOf(kind, FEW), await costOf(kind, MANY)];
    return {
      'ten times the sleeps': cost.sleeps[1] / cost.sleeps[0],
      'ten times the children': cost.children[1] / cost.children[0],
      'sleeps against steps': cost.sleeps[1] / cost.steps[1],
    };
  } finally {
    await engine.close();
  }
}

const ratio = (limit) => ({ unit: '×', better: 'lower', target: { limit } });

export default {
  name: "one run's 10,000 sleeps, steps or children at once, against 1,000, in the engine's CPU time",
  figures: forBothStores({
    'ten times the sleeps': ratio(12),
    'ten times the children': ratio(12),
    'sleeps against steps': ratio(2),
  }),
  rounds: 3,
  contenders: { callboard: () => onBothStores(measure) },
};
