import { parentPort } from 'node:worker_threads';
import { mix } from './loop-bodies.js';

function sum(from, to) {
  let total = 0;
  for (let index = from; index < to; index++) total += mix(index);
  return total;
}

function fill(from, to, into) {
  for (let index = from; index < to; index++) into[index] = mix(index);
}

parentPort.on('message', ({ from, to, into }) => parentPort.postMessage(into ? fill(from, to, into) : sum(from, to)));
