// A fast producer and a slow consumer. The channel holds two items, and then the producer waits.
// Run it with: node --import tsx examples/patterns/channel.ts

import { createChannel, createDispatcher } from 'callboard';
import { countPrimes } from './jobs.ts';

const dispatcher = createDispatcher();
await dispatcher.run(async (ctx) => {
  const limits = createChannel<number>(2, { name: 'limits' });
  ctx.run(async (producer) => {
    try {
      for (let power = 1; power <= 5; power++) await limits.send(producer, 10 ** power);
    } finally {
      limits.close();
    }
  });
  for await (const limit of limits.values(ctx)) console.log(`${limit}: ${await ctx.dispatch(countPrimes, limit)}`);
});
await dispatcher.close();
