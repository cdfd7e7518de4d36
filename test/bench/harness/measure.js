export const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));

/** The smallest value that this share of the values does not exceed. */
export const percentile = (values, share) => Float64Array.from(values).sort()[Math.ceil(values.length * share) - 1];

export const median = (values) =>
  (percentile(values, 0.5) + Float64Array.from(values).sort()[Math.floor(values.length / 2)]) / 2;

export function check(actual, expected) {
  if (actual !== expected) throw new Error(`Wrong result: expected ${expected}, got ${actual}.`);
}

/** Checks that there are `count` results, and that each is `expected(index)`. */
export function checkAll(results, count, expected) {
  check(results.length, count);
  for (let index = 0; index < count; index++) check(results[index], expected(index));
}

/** What `work` resolves with, and the milliseconds that it took. */
export async function timed(work) {
  const start = performance.now();
  const result = await work();
  return { result, ms: performance.now() - start };
}

/** The bytes that this thread still holds after a full collection, buffers included. */
export function liveBytes() {
  // Weak references and buffers that one collection finds dead are freed by the next.
  globalThis.gc();
  globalThis.gc();
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  return heapUsed + arrayBuffers;
}

/** How late, in milliseconds, each tick of a 1 ms timer came while `work` ran. */
export async function loopDelays(work) {
  // monitorEventLoopDelay records nothing before its first tick, so a loop that never turns would look perfect.
  const delays = [];
  let last = performance.now();
  const tick = () => {
    const now = performance.now();
    delays.push(Math.max(0, now - last - 1));
    last = now;
  };
  const timer = setInterval(tick, 1);
  await work();
  clearInterval(timer);
  tick();
  return delays;
}

/** The milliseconds of CPU that this process, its threads included, spends while `work` runs. */
export async function cpuTime(work) {
  const before = process.cpuUsage();
  await work();
  const { user, system } = process.cpuUsage(before);
  return (user + system) / 1000;
}
