import { check, checkAll, median, timed, times } from '../harness/measure.js';
import { burn } from './bodies.js';

const MEGABYTE = 2 ** 20;

export const runAll = (pool, body, inputs) => Promise.all(inputs.map((input) => pool.run(body, input)));

/** Thousands of jobs a second, when all are submitted at once. */
export async function burstRate(pool, body, inputs, checkResult) {
  const burst = async () => {
    const { result, ms } = await timed(() => runAll(pool, body, inputs));
    for (const [index, input] of inputs.entries()) checkResult(result[index], input);
    return ms;
  };
  // Warm up by time, not by count: a fast pool would finish a set number before its second thread had started.
  for (let spent = 0; spent < 1_000; ) spent += await burst();
  // A second's worth, since a short burst has a major collection in it or has none.
  let [count, spent] = [0, 0];
  for (; spent < 1_000; count++) spent += await burst();
  return (count * inputs.length) / spent;
}

async function roundTrips(pool, duration) {
  const spans = [];
  for (let n = 0, end = performance.now() + duration; performance.now() < end; n++) {
    const start = performance.now();
    const result = await pool.run('double', n);
    spans.push((performance.now() - start) * 1000);
    check(result, n * 2);
  }
  return spans;
}

/** The median microseconds, once warm, of one tiny job at a time. */
export async function roundTripTime(pool) {
  await roundTrips(pool, 500);
  return median(await roundTrips(pool, 300));
}

/** The milliseconds that `burnAll` takes over CPU-bound jobs of these lengths. */
export async function burnTime(burnAll, lengths) {
  const states = new Map([...new Set(lengths)].map((units) => [units, burn({ id: 0, units })]));
  const pass = async (list) => {
    const inputs = list.map((units, id) => ({ id, units }));
    const { result, ms } = await timed(() => burnAll(inputs));
    checkAll(result, list.length, (id) => id + states.get(list[id]));
    return ms;
  };
  await pass(lengths.slice(0, lengths.length / 3));
  return pass(lengths);
}

/** The median microseconds, once warm, of `send` with a fresh megabyte, of which `bytesLeft` stay with the caller. */
export async function megabyteTime(send, bytesLeft) {
  const spans = [];
  for (const mark of times(400, (index) => index % 256)) {
    const bytes = new Uint8Array(MEGABYTE).fill(mark);
    const { result, ms } = await timed(() => send(bytes));
    check(result, MEGABYTE + 2 * mark);
    check(bytes.length, bytesLeft);
    spans.push(ms * 1000);
  }
  return median(spans.slice(100));
}
