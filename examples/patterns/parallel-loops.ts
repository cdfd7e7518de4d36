// Collatz sequences, whose lengths are uneven, on every core: a reduction, a search and a stream.

import { isMainThread } from 'node:worker_threads';
import { createDispatcher, defineJob, type LoopContext, parallelFor, parallelStream } from 'callboard';

function stepsToOne(start: number): number {
  let count = 0;
  for (let n = start; n > 1; count++) n = n % 2 === 0 ? n / 2 : 3 * n + 1;
  return count;
}

export const steps = defineJob(import.meta.url, 'steps', stepsToOne);

export const findLong = defineJob(import.meta.url, 'findLong', (n: number, ctx: LoopContext<{ least: number }>) => {
  if (stepsToOne(n) >= ctx.data.least) ctx.break();
});

async function main(): Promise<void> {
  const dispatcher = createDispatcher();

  const { value } = await parallelFor(dispatcher, 1, 100_000, steps, { reduce: 'max' });
  console.log(`The longest sequence from below 100,000 has ${value} steps.`);

  const { breakIndex } = await parallelFor(dispatcher, 1, 1e9, findLong, { data: { least: 300 } });
  console.log(`The first with 300 or more starts at ${breakIndex}.`);

  for await (const count of parallelStream(dispatcher, [27, 97, 871], steps)) console.log(`${count} steps`);

  await dispatcher.close();
}

// Each thread imports this file to find the jobs.
if (isMainThread) await main();
