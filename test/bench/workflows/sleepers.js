// Opens a store, finishes one run, puts a number of others to sleep, and prints what all that cost.
import { createDispatcher } from '#callboard';
import { defineWorkflow, openEngine } from '#callboard/workflow';
import { check, liveBytes, timed, times } from '../harness/measure.js';

const MONTH = 30 * 86_400_000;
const BATCH = 1_000;
const [store, count] = process.argv.slice(2);
const sleeper = defineWorkflow('sleeper', async (ms, wf) => {
  await wf.sleep(ms);
  return ms;
});

let engine;
const finishOne = async () => check(await (await engine.start(sleeper, 0)).result(), 0);
const { ms } = await timed(async () => {
  engine = await openEngine(createDispatcher(), { store, workflows: [sleeper] });
  await finishOne();
});
const before = liveBytes();
for (let started = 0; started < Number(count); started += BATCH) {
  const runs = await Promise.all(times(BATCH, () => engine.start(sleeper, MONTH)));
  await finishOne();
  while (!((await runs.at(-1).info()).wakeAt > Date.now() + MONTH / 2));
}
console.log(JSON.stringify({ ms, heap: liveBytes() - before, rss: process.memoryUsage.rss() }));
await engine.close();
