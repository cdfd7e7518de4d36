import { parentPort } from 'node:worker_threads';
import { burn } from './bodies.js';

parentPort.on('message', (inputs) => parentPort.postMessage(inputs.map(burn)));
