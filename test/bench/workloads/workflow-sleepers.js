import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { median } from '../harness/measure.js';
import { withFolder } from '../workflows/stores.js';

const COUNT = 100_000;
const OPENINGS = 5;
const ENTRY = fileURLToPath(new URL('../workflows/sleepers.js', import.meta.url));

async function inProcess(store, count) {
  const { stdout } = await promisify(execFile)(process.execPath, ['--expose-gc', ENTRY, store, count]);
  return JSON.parse(stdout);
}

const size = { unit: 'MB added', better: 'lower', target: { limit: 50 } };

export default {
  name: '100,000 sleeping runs in a file, against an empty one',
  figures: {
    'heap of the process that started them': size,
    'resident memory after a restart': size,
    'from opening to a first result': { unit: '× an empty store', better: 'lower', target: { limit: 1.25 } },
  },
  rounds: 1,
  contenders: {
    callboard: () =>
      withFolder(async (folder) => {
        const [full, empty] = [join(folder, 'full.db'), join(folder, 'empty.db')];
        const { heap } = await inProcess(full, COUNT);
        await inProcess(empty, 0);
        const pairs = [];
        for (let n = 0; n < OPENINGS; n++) pairs.push([await inProcess(full, 0), await inProcess(empty, 0)]);
        return {
          'heap of the process that started them': heap / 1e6,
          'resident memory after a restart': median(pairs.map(([a, b]) => a.rss - b.rss)) / 1e6,
          'from opening to a first result': median(pairs.map(([a, b]) => a.ms / b.ms)),
        };
      }),
  },
};
