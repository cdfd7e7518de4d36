import { check, median, timed, times } from '../harness/measure.js';
import { forBothStores, onBothStores } from '../workflows/stores.js';

const BACKLOG = 100_000;
const PAIRS = 300;

async function measure(location) {
  const { createDispatcher } = await import('#callboard');
  const { defineWorkflow, openEngine } = await import('#callboard/workflow');
  const short = defineWorkflow('short', (n, wf) => wf.step('step', () => n));
  // It is defined here, so the engines would run it as a child.
  defineWorkflow('other', () => {});
  const stores = [location, location.startsWith('postgres') ? `${location}?schema=empty` : `${location}.empty`];
  const [full, empty] = await Promise.all(
    stores.map((store) => openEngine(createDispatcher(), { store, workflows: [short] })),
  );
  const runOn = async (engine, n) =>
    (await timed(async () => check(await (await engine.start(short, n)).result(), n))).ms;
  try {
    for (let made = 0; made < BACKLOG; made += 1_000)
      await Promise.all(times(1_000, () => full.start({ name: 'other', version: 1 })));
    const pairs = [];
    for (let n = 0; n < 2 * PAIRS; n++) pairs.push([await runOn(full, n), await runOn(empty, n)]);
    const [withBacklog, without] = [0, 1].map((side) => median(pairs.slice(PAIRS).map((pair) => pair[side])));
    return { 'a short run': withBacklog, 'against an empty store': withBacklog / without };
  } finally {
    await Promise.all([full.close(), empty.close()]);
  }
}

export default {
  name: 'a run of one step, beside 100,000 due runs of a workflow that no engine has',
  figures: forBothStores({
    'a short run': { unit: 'ms', better: 'lower' },
    'against an empty store': { unit: '×', better: 'lower', target: { limit: 1.5 } },
  }),
  rounds: 3,
  contenders: { callboard: () => onBothStores(measure) },
};
