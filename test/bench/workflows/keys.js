// A short run under a limit, in a store with a backlog under the same limit and in an empty one.
import { check, median, timed, times } from '../harness/measure.js';
import { forBothStores, onBothStores } from './stores.js';

const BACKLOG = 100_000;
const BATCH = 1_000;
const PAIRS = 300;

async function measure(location, keys) {
  const { createDispatcher } = await import('#callboard');
  const { defineWorkflow, openEngine } = await import('#callboard/workflow');
  const limited = defineWorkflow(
    'limited',
    ({ n }, wf) => (n === undefined ? wf.receive('never') : wf.step('step', () => n)),
    { limit: { key: ({ key }) => key, concurrency: 1 } },
  );
  const stores = [location, location.startsWith('postgres') ? `${location}?schema=empty` : `${location}.empty`];
  const [full, empty] = await Promise.all(
    stores.map((store) => openEngine(createDispatcher(), { store, workflows: [limited] })),
  );
  const runOn = async (engine, n) =>
    (await timed(async () => check(await (await engine.start(limited, { key: `other ${n}`, n })).result(), n))).ms;
  try {
    // The first run of each key keeps its place for good.
    for (let made = 0; made < keys + BACKLOG; made += BATCH) {
      const count = Math.min(BATCH, keys + BACKLOG - made);
      await Promise.all(times(count, (n) => full.start(limited, { key: (made + n) % keys })));
      await runOn(full, 0);
    }
    const pairs = [];
    for (let n = 0; n < 2 * PAIRS; n++) pairs.push([await runOn(full, n), await runOn(empty, n)]);
    const [{ running, waiting }] = await full.backlogs({ keys: 0 });
    check(running, keys);
    check(waiting, BACKLOG);
    const [withBacklog, without] = [0, 1].map((side) => median(pairs.slice(PAIRS).map((pair) => pair[side])));
    return { 'a short run': withBacklog, 'against an empty store': withBacklog / without };
  } finally {
    await Promise.all([full.close(), empty.close()]);
  }
}

/** The workload in which 100,000 runs wait under that many keys. */
export const backlogUnder = (keys, name) => ({
  name,
  figures: forBothStores({
    'a short run': { unit: 'ms', better: 'lower' },
    'against an empty store': { unit: '×', better: 'lower', target: { limit: 2 } },
  }),
  rounds: 3,
  hangLimit: 1_200_000,
  contenders: { callboard: () => onBothStores((location) => measure(location, keys)) },
});
