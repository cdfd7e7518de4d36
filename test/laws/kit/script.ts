// Runs the programs that it is given on stdin, and never closes its dispatcher.

import { json } from 'node:stream/consumers';
import { createDispatcher } from 'callboard';
import { interpret } from './interpreter.ts';

const [isolation, folder] = process.argv.slice(2);
const dispatcher = createDispatcher({ threads: 2, idleTimeout: Infinity, isolation });
let jobs = 0;
for (const [index, program] of (await json(process.stdin)).entries()) {
  const file = isolation === 'process' ? `${folder}/${index}` : undefined;
  jobs += (await interpret(program, dispatcher, true, file)).jobs.filter(({ started }) => started).length;
}
console.log(JSON.stringify({ jobs, threads: dispatcher.stats().threads }));
