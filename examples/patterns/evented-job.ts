// Several calls of one job at once, told apart and cancelled by their tokens.
// Run it with: node --import tsx examples/patterns/evented-job.ts

import { createDispatcher, createEventedJob } from 'callboard';
import { countPrimes } from './jobs.ts';

const dispatcher = createDispatcher({ threads: 2 });
await dispatcher.run((ctx) => {
  const primes = createEventedJob(ctx, countPrimes);
  primes.on('completed', ({ state, result }, token) => {
    console.log(`${token}: ${result ?? state}; busy: ${primes.isBusy}`);
    primes.cancel('endless');
  });
  primes.start(100_000, 'small');
  primes.start(Infinity, 'endless');
});
await dispatcher.close();
