// The longest count starts first, and its line is still printed first.
// Run it with: node --import tsx examples/patterns/sequencer.ts

import { createDispatcher, createSequencer } from 'callboard';
import { countPrimes } from './jobs.ts';

const dispatcher = createDispatcher();
const sequencer = createSequencer(dispatcher);
for (const below of [1_000_000, 1_000, 10]) {
  sequencer.add(dispatcher.dispatch(countPrimes, below), ({ result }) =>
    console.log(`${result} primes below ${below}`),
  );
}
await dispatcher.close();
