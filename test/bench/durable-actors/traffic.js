import { check, timed, times } from '../harness/measure.js';

const SECONDS = { warmUp: 1, measured: 3 };

export const SHAPES = {
  'one caller, one key': { callers: 1, keys: 1 },
  '100 callers, one key': { callers: 100, keys: 1 },
  '100 callers, 1,000 keys': { callers: 100, keys: 1_000 },
};

/** Calls a second in each shape. `add(key)` adds 1 to the key's count, and gives the new one. */
export async function measureCalls(add) {
  const rates = {};
  for (const [shape, { callers, keys }] of Object.entries(SHAPES)) {
    const highest = times(keys, () => 0);
    let made = 0;
    const callUntil = async (end) => {
      while (performance.now() < end) {
        const key = made++ % keys;
        const count = await add(`${callers}-${keys}-${key}`);
        highest[key] = Math.max(highest[key], count);
      }
    };
    const callFor = (seconds) => Promise.all(times(callers, () => callUntil(performance.now() + seconds * 1000)));
    await callFor(SECONDS.warmUp);
    const before = made;
    const { ms } = await timed(() => callFor(SECONDS.measured));
    check(
      highest.reduce((a, b) => a + b),
      made,
    );
    rates[shape] = ((made - before) / ms) * 1000;
  }
  return rates;
}
