import { check, cpuTime, median, times } from '../harness/measure.js';
import { forBothStores, onBothStores } from '../workflows/stores.js';

const MESSAGES = 20;
const PAIRS = 15;

async function measure(store) {
  const { createDispatcher } = await import('#callboard');
  const { defineWorkflow, openEngine } = await import('#callboard/workflow');
  let heard;
  const next = () => new Promise((resolve) => (heard = resolve));
  const listener = defineWorkflow('listener', async (entries, wf) => {
    await Promise.all(times(entries, (n) => wf.step(`fill ${n}`, () => n)));
    for (let value; ; value = await wf.receive('n')) await wf.step('hear', () => heard(value));
  });
  const engine = await openEngine(createDispatcher(), { store, workflows: [listener] });
  // Time for the step's commit and for the parking, so that each message finds the run out of its engine's hands.
  const parked = (run) =>
    run
      .status()
      .then(() => run.status())
      .then(() => run.status());
  const begin = async (entries) => {
    const [run] = await Promise.all([engine.start(listener, entries), next()]);
    return run;
  };
  const costOf = async (run) => {
    const ms = await cpuTime(async () => {
      for (let n = 0; n < MESSAGES; n++) {
        check((await Promise.all([next(), engine.send(run.id, 'n', n)]))[0], n);
        await parked(run);
      }
    });
    return ms / MESSAGES;
  };
  try {
    const long = await begin(10_000);
    const pairs = [];
    for (let n = 0; n < 2 * PAIRS; n++) pairs.push([await costOf(long), await costOf(await begin(10))]);
    const warm = pairs.slice(PAIRS);
    return { 'at 10,000 entries': median(warm.map(([a]) => a)), 'against 10': median(warm.map(([a, b]) => a / b)) };
  } finally {
    await engine.close();
  }
}

export default {
  name: "a message to a waiting run with a long history, in the engine's CPU time",
  figures: forBothStores({
    'at 10,000 entries': { unit: 'ms', better: 'lower' },
    'against 10': { unit: '×', better: 'lower', target: { limit: 2 } },
  }),
  rounds: 3,
  contenders: { callboard: () => onBothStores(measure) },
};
