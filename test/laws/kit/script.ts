// Runs the programs that it is given on stdin, and never closes its dispatcher.

import { json } from 'node:stream/consumers';
import { createDispatcher } from 'callboard';
import { interpret } from './interpreter.ts';

const dispatcher = createDispatcher({ threads: 2, idleTimeout: Infinity });
let jobs = 0;
for (const program of await json(process.stdin)) {
  jobs += (await interpret(program, dispatcher, true)).jobs.filter(({ started }) => started).length;
}
console.log(JSON.stringify({ jobs, threads: dispatcher.stats().threads }));
