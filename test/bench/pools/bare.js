import { once } from 'node:events';
import { Worker } from 'node:worker_threads';

/** Longest first, each to the lighter share: the split of someone who knows every job's length. */
function split(inputs) {
  const shares = [[], []];
  const loads = [0, 0];
  for (const input of inputs.toSorted((a, b) => b.units - a.units)) {
    const lighter = loads[0] <= loads[1] ? 0 : 1;
    shares[lighter].push(input);
    loads[lighter] += input.units;
  }
  return shares;
}

/** Calls `measure` with a function that burns a list of inputs on two bare workers, in one message each way. */
export async function onBareWorkers(measure) {
  const workers = [0, 1].map(() => new Worker(new URL('bare-worker.js', import.meta.url)));
  const figure = await measure(async (inputs) => {
    const results = new Array(inputs.length);
    await Promise.all(
      split(inputs).map(async (share, index) => {
        workers[index].postMessage(share);
        const [values] = await once(workers[index], 'message');
        for (const [place, { id }] of share.entries()) results[id] = values[place];
      }),
    );
    return results;
  });
  await Promise.all(workers.map((worker) => worker.terminate()));
  return figure;
}
