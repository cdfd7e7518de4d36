// A race: a countdown gathers the runners, a manual event starts them all, and an auto event admits one at a time.
// Run it with: node --import tsx examples/patterns/events.ts

import { createAutoResetEvent, createCountdown, createDispatcher, createManualResetEvent } from 'callboard';

const runners = ['red', 'green', 'blue'];
const ready = createCountdown(runners.length, { name: 'ready' });
const go = createManualResetEvent({ name: 'go' });
const turnstile = createAutoResetEvent({ name: 'turnstile', set: true });

const dispatcher = createDispatcher();
for (const runner of runners) {
  dispatcher.run(async (ctx) => {
    ready.signal();
    await go.wait(ctx);
    await turnstile.wait(ctx);
    console.log(`${runner} is through`);
    turnstile.set();
  });
}
await ready.wait(dispatcher);
console.log('all are ready');
go.set();
await dispatcher.close();
