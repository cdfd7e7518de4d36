// Tasks from callbacks, events and begin/end pairs, and back.
// Run it with: node --import tsx examples/patterns/bridges.ts

import { EventEmitter } from 'node:events';
import { gzip } from 'node:zlib';
import { createDispatcher, fromBeginEnd, fromCallback, fromEvent, toBeginEnd, toCallback } from 'callboard';
import { countPrimes } from './jobs.ts';

const dispatcher = createDispatcher();

const packed = await fromCallback<Buffer>(dispatcher, (callback) => gzip('la'.repeat(500), callback));
console.log('from a callback:', packed.length < 1_000 ? 'smaller' : 'larger');

const door = new EventEmitter();
const knock = fromEvent<string>(dispatcher, door, 'knock', { timeout: 5_000 });
door.emit('knock', 'a parcel');
console.log(`from an event: ${await knock}; listeners left: ${door.listenerCount('knock')}`);

const { beginInvoke, endInvoke } = toBeginEnd((below: number) => dispatcher.dispatch(countPrimes, below));
console.log('to begin/end and back:', await fromBeginEnd(dispatcher, (done) => beginInvoke(100, done), endInvoke));

toCallback(dispatcher.dispatch(countPrimes, 1_000), (error, count) => console.log('to a callback:', error ?? count));
await dispatcher.close();
