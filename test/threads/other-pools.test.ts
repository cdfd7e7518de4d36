// Worker files give the same results here as in the pool that they were written for.

import { join } from 'node:path';
import { fromModule } from 'callboard';
import Piscina from 'piscina';
import Tinypool from 'tinypool';
import { expect, onTestFinished, test } from 'vitest';
import { open } from '../support/dispatcher.ts';
import { application } from '../support/process.ts';

const moving = (pool) => `
  let last;
  export const view = () => ${pool}.move((last = Uint8Array.of(1, 2)));
  export const buffer = async () => ${pool}.move((last = Uint8Array.of(3)).buffer);
  export function custom() {
    last = Uint8Array.of(4);
    return ${pool}.move({ [${pool}.transferableSymbol]: [last.buffer], [${pool}.valueSymbol]: { last } });
  }
  export const unmoved = () => ({ n: 1, [${pool}.transferableSymbol]: [], [${pool}.valueSymbol]: 2 });
  export const left = () => last.length;`;
const MOVES = ['view', 'left', 'buffer', 'left', 'custom', 'left', 'unmoved'];

/** The source of each file, and the exports to call. */
const FOR_PISCINA = {
  'function.cjs': ['module.exports = ({ a, b }) => a + b;', 'default'],
  'default.js': ['export default async ({ a, b }) => a + b;', 'default'],
  'named.cjs': ['module.exports = Object.fromEntries([["add", ({ a, b }) => a + b]]);', 'add'],
  'compiled.cjs': [
    'exports.__esModule = true; exports.default = ({ a }) => a; exports.b = ({ b }) => b;',
    'default',
    'b',
  ],
  'properties.cjs': [
    'const add = ({ a, b }) => a + b; add.times = ({ a, b }) => a * b; module.exports = add;',
    'default',
    'times',
  ],
  'promise.cjs': ['module.exports = require("node:timers/promises").setImmediate(({ a }) => a);', 'default'],
  'promise.js': [
    'export default Promise.resolve(({ a }) => a); export const b = Promise.resolve(({ b }) => b);',
    'default',
    'b',
  ],
  'node-data.js': [
    'import { workerData } from "node:worker_threads"; const seen = workerData; export default () => seen;',
    'default',
  ],
  'node-data.cjs': ['const { workerData } = require("worker_threads"); module.exports = () => workerData;', 'default'],
  'data.js': [
    'import { isWorkerThread, workerData } from "piscina"; export default () => [isWorkerThread, workerData];',
    'default',
  ],
  'guard.cjs': [
    'const Piscina = require("piscina"); if (Piscina.isWorkerThread) module.exports = () => Piscina.workerData;',
    'default',
  ],
  'move.js': [`import Piscina from "piscina"; ${moving('Piscina')}`, ...MOVES],
};
const FOR_TINYPOOL = {
  'object.js': ['export default { add: ({ a, b }) => a + b };', 'add'],
  'data.js': [
    `import Tinypool, { workerId } from "tinypool";
    export default () => [workerId, Tinypool.isWorkerThread, Tinypool.workerData, process.__tinypool_state__.workerId];`,
    'default',
  ],
  'move.js': [`import Tinypool from "tinypool"; ${moving('Tinypool')}`, ...MOVES],
};

test.each([
  ['Piscina', 'thread', Piscina, FOR_PISCINA],
  ['Piscina', 'process', Piscina, FOR_PISCINA],
  ['Tinypool', 'thread', Tinypool, FOR_TINYPOOL],
  ['Tinypool', 'process', Tinypool, FOR_TINYPOOL],
])('files for %s run unchanged with isolation %s', async (_, isolation, Pool, files) => {
  const sources = Object.fromEntries(Object.entries(files).map(([file, [source]]) => [file, source]));
  const app = application(sources, ['piscina', 'tinypool']);
  const [input, workerData] = [{ a: 4, b: 6 }, { factor: 3 }];
  const pool = new Pool({ minThreads: 1, maxThreads: 1, workerData });
  onTestFinished(() => pool.destroy());
  const dispatcher = open({ isolation, threads: 1, threadData: workerData });
  for (const [file, [, ...names]] of Object.entries(files)) {
    const filename = join(app, file);
    for (const name of names) {
      const theirs = await pool.run(input, { filename, name });
      expect(await dispatcher.dispatch(fromModule(filename, name), input), `${file} ${name}`).toEqual(theirs);
    }
  }
});

test("Tinypool's workerId stays within the number of threads, however many have been replaced", async () => {
  const app = application({ 'id.js': 'export default () => process.__tinypool_state__.workerId;' });
  const dispatcher = open({ threads: 2, recycle: { jobs: 1 } });
  const ids = await Promise.all(Array.from({ length: 6 }, () => dispatcher.dispatch(fromModule(join(app, 'id.js')))));
  expect(new Set(ids)).toEqual(new Set([1, 2]));
});
