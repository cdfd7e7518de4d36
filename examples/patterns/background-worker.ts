// A long sum on a thread, with progress. Its completion handler starts a longer one, which is cancelled.
// Run it with: node --import tsx examples/patterns/background-worker.ts

import { createBackgroundWorker, createDispatcher } from 'callboard';
import { sumRounds } from './jobs.ts';

const dispatcher = createDispatcher();
await dispatcher.run((ctx) => {
  const worker = createBackgroundWorker(ctx, sumRounds);
  const stopShowing = worker.on('progress', (percent: number) => console.log(`${percent}%`));
  worker.on('completed', ({ state, result }) => {
    console.log(`${state}: ${result ?? 'no result'}`);
    if (state !== 'completed') return;
    stopShowing();
    worker.on('progress', () => worker.cancel());
    worker.start(1_000);
  });
  worker.start(5);
});
await dispatcher.close();
