import { gallery } from '../../simulation/gallery/index.js';
import { median } from '../harness/measure.js';

const SEEDS = 51;
/** A search that finds nothing counts as this many. */
const MOST_RUNS = 2_000;
const FIXED_RUNS = 200;

async function schedulesToFailure({ search }) {
  const medians = {};
  for (const bug of gallery) {
    const alarm = await search(bug, bug.fixed, 1, FIXED_RUNS);
    if (alarm) throw new Error(`A false alarm about ${bug.name}.`, { cause: alarm.error });
    const runs = [];
    for (let seed = 1; seed <= SEEDS; seed++) {
      const { run = MOST_RUNS, error } = (await search(bug, bug.broken, seed, MOST_RUNS)) ?? {};
      if (error && !bug.symptom.test(error.message)) throw new Error(`This is not ${bug.name}.`, { cause: error });
      runs.push(run);
    }
    medians[bug.name] = median(runs);
  }
  return medians;
}

export default {
  name: `schedules to the first failure of each bug of the gallery, the median of ${SEEDS} seeds`,
  figures: Object.fromEntries(gallery.map(({ name }) => [name, { unit: 'schedules', better: 'lower' }])),
  // The seeds decide the figures, so a second round would repeat them.
  rounds: 1,
  contenders: {
    callboard: async () => schedulesToFailure(await import('../simulation/callboard.js')),
    'fast-check': async () => schedulesToFailure(await import('../simulation/fast-check.js')),
  },
};
