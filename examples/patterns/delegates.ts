// A multicast delegate, and the four ways to use beginInvoke.
// Run it with: node --import tsx examples/patterns/delegates.ts

import { createDelegate, createDispatcher } from 'callboard';
import { countPrimes } from './jobs.ts';

const greet = (name: string) => console.log(`Hello, ${name}.`);
const part = (name: string) => console.log(`Goodbye, ${name}.`);
const both = createDelegate(greet).combine(part);
both('world');
both.remove(part)?.('again');

const dispatcher = createDispatcher();
const primes = createDelegate(dispatcher, countPrimes);

console.log('waited:', await primes.endInvoke(primes.beginInvoke(100)));

const polled = primes.beginInvoke(1_000);
while (!polled.isCompleted) await dispatcher.sleep(1);
console.log('polled:', primes.endInvokeSync(polled));

await primes
  .beginInvoke(10_000, (call) => console.log(call.asyncState, primes.endInvokeSync(call)), 'called back:')
  .wait();

// Fire and forget: the scope still waits for the call.
const forgotten = primes.beginInvoke(100_000);
await dispatcher.close();
console.log('forgotten, and completed:', forgotten.isCompleted);
