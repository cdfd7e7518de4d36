import { join } from 'node:path';
import { check, liveBytes, median, timed, times } from '../harness/measure.js';
import { withFolder } from '../workflows/stores.js';

const COUNT = 1_000_000;
const CALLERS = 500;
const [ASKS, PAIRS] = [300, 5];

async function fill(add, count) {
  let made = 0;
  const call = async () => {
    while (made < count) check(await add(`key-${made++}`), 1);
  };
  await Promise.all(times(CALLERS, call));
}

/** The milliseconds for asks, one at a time, of idle keys that are spread over the store. */
async function wake(add, count) {
  const { ms } = await timed(async () => {
    for (let n = 0; n < ASKS; n++) await add(`key-${Math.floor((n * count) / ASKS)}`);
  });
  return ms;
}

export default {
  name: 'a million idle durable actors in a file, against 300',
  figures: {
    'heap of the process that made them': { unit: 'MB added', better: 'lower', target: { limit: 50 } },
    'an ask of an idle key': { unit: '× the small store', better: 'lower', target: { limit: 1.5 } },
  },
  rounds: 1,
  hangLimit: 1_800_000,
  contenders: {
    callboard: () =>
      withFolder(async (folder) => {
        const { withCounter } = await import('../durable-actors/counter.js');
        const heapAfter = (count) =>
          withCounter(join(folder, `${count}.db`), (add) => fill(add, count).then(liveBytes));
        const timeOf = (count) => withCounter(join(folder, `${count}.db`), (add) => wake(add, count));
        const [few, many] = [await heapAfter(ASKS), await heapAfter(COUNT)];
        const ratios = [];
        for (let n = 0; n < PAIRS; n++) ratios.push((await timeOf(COUNT)) / (await timeOf(ASKS)));
        return { 'heap of the process that made them': (many - few) / 1e6, 'an ask of an idle key': median(ratios) };
      }),
  },
};
