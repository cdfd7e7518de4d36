import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { measureCalls, SHAPES } from '../durable-actors/traffic.js';
import { onBothStores, withFolder } from '../workflows/stores.js';

const RESTATE = fileURLToPath(new URL('../durable-actors/restate.js', import.meta.url));
/** On a file, for each shape. On PostgreSQL they are half. */
const GOALS = [5, 50, 12];

const onEachStore = (figureOf) =>
  Object.fromEntries(
    Object.entries({ file: 1, PostgreSQL: 0.5 }).flatMap(([store, share]) =>
      Object.keys(SHAPES).map((shape, n) => [`${store}: ${shape}`, figureOf(shape, GOALS[n] * share)]),
    ),
  );

/** Restate looks for updates even with its telemetry off, so it gets a network that has only loopback. */
async function onRestate(folder) {
  const node = process.env.CALLBOARD_TEST_NODE;
  if (!node) throw new Error('Set CALLBOARD_TEST_NODE to the path of Node 24: on Node 20, calls to Restate hang.');
  const isolated = ['--net', '--map-root-user', 'sh', '-c', 'ip link set lo up && exec "$@"', 'sh'];
  const { stdout } = await promisify(execFile)('unshare', [...isolated, node, RESTATE, folder]);
  const rates = JSON.parse(stdout.trim().split('\n').at(-1));
  return onEachStore((shape) => rates[shape]);
}

export default {
  name: 'asks of a durable counter, beside a virtual object of Restate',
  figures: onEachStore((_, times) => ({ unit: 'calls/s', better: 'higher', target: { times } })),
  contenders: {
    async callboard() {
      const { withCounter } = await import('../durable-actors/counter.js');
      return onBothStores((store) => withCounter(store, measureCalls));
    },
    restate: () => withFolder(onRestate),
  },
};
