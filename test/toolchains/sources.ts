// One small application, as people write it for each kind of toolchain.

/** `self` is how a module names itself, and `helper` how it imports its helper. The text is JavaScript and TypeScript. */
export const definitions = ({ self = 'import.meta.url', helper = './helper.js', type = '' } = {}) => `
import { defineActor, defineJob } from 'callboard';
import { isMainThread } from 'node:worker_threads';
import { twice } from '${helper}';

export const double = defineJob(${self}, 'double', (n${type}) => ({ value: twice(n), isMainThread }));
export const fail = defineJob(${self}, 'fail', () => {
  throw new RangeError('Too far.');
});
export const counter = defineActor(${self}, 'counter', () => {
  let total = 0;
  return { add: (n${type}) => ({ value: (total += twice(n)), isMainThread }) };
});
`;

export const helper = (type = '') => `export const twice = (n${type}) => 2 * n;`;

/** The body of an async function that has `createDispatcher`, `spawn`, `double` and `counter`. */
export const USE_THREADS = `
  const dispatcher = createDispatcher();
  const ref = spawn(dispatcher, counter, undefined, { thread: 'dedicated' });
  await ref.ask.add(1);
  await dispatcher.sleep(50);
  const results = [await dispatcher.dispatch(double, 21), await ref.ask.add(2)];
  await dispatcher.close();
`;
export const RESULTS = [
  { value: 42, isMainThread: false },
  { value: 6, isMainThread: false },
];

/** A module for `fromModule`. It leaves a mark wherever it is evaluated. */
export const plain = ({ helper = './helper.js', type = '' } = {}) => `
import { perThread } from 'callboard';
import { twice } from '${helper}';

Reflect.set(globalThis, 'hasPlain', true);
const factor = perThread((data${type && ': { factor: number }'}) => data.factor);
export const scale = async (n${type}) => [twice(n) * (await factor()), process.pid];
`;

/** More of such a body, which has `fromModule` too. `url` is an expression for the module above. */
export const useProcess = (url, typed = false) => `
  const apart = createDispatcher({ isolation: 'process', threads: 1, threadData: { factor: 10 } });
  const scale = fromModule${typed ? "<typeof import('./plain').scale>" : ''}(${url}, 'scale');
  const [scaled, pid] = await apart.dispatch(scale, 2);
  const inProcess = [scaled, pid !== process.pid, 'hasPlain' in globalThis];
  await apart.close();
`;
export const IN_PROCESS = [40, true, false];

/** A program that prints as `main` does, and fails if `useProcess` goes wrong. */
export const mainWithProcess = (jobs, url) =>
  main(jobs)
    .replace('{ createDispatcher,', '{ createDispatcher, fromModule,')
    .replace(
      '  console.log',
      `${useProcess(url, true)}  if (String(inProcess) !== '${IN_PROCESS}') throw new Error(String(inProcess));\n$&`,
    );

export const main = (jobs = './jobs.js') => `
import { createDispatcher, spawn } from 'callboard';
import { counter, double } from '${jobs}';

async function main() {${USE_THREADS}  console.log(JSON.stringify(results));
}
main();
`;
export const PRINTED = { code: 0, stdout: `${JSON.stringify(RESULTS)}\n` };

export const APPLICATION = {
  'package.json': { type: 'module' },
  'helper.js': helper(),
  'jobs.js': definitions(),
  'main.js': main(),
};
