import { fork } from 'node:child_process';
import { once } from 'node:events';
import { pathToFileURL } from 'node:url';
import { buildRelease, NO_RELEASE } from '../../release/first-release.js';
import { timed, times } from '../harness/measure.js';
import { STEPS } from '../workflows/counting.js';
import { HAS_CPU, serverCpu } from '../workflows/server-costs.js';
import { withFolder, withPostgres } from '../workflows/stores.js';

const RUNS = 3_000;
const NODES = [1, 2, 3];
const ENTRY = new URL('../workflows/counting-node.js', import.meta.url);

async function measure(url, count, build) {
  const env = { ...process.env, BUILD: build.href, STORE: `${url}?schema=nodes_${count}` };
  const nodes = times(count, () => fork(ENTRY, { env }));
  const exits = nodes.map((node) => once(node, 'exit'));
  const death = Promise.race(exits).then(() => Promise.reject(new Error('A node has ended.')));
  const answers = () => Promise.race([death, Promise.all(nodes.map((node) => once(node, 'message')))]);
  const round = () => {
    for (const node of nodes) node.send(RUNS / count);
    return answers();
  };
  try {
    await answers();
    await round();
    const cpu = await serverCpu(url);
    const { ms } = await timed(round);
    return { rate: (RUNS * STEPS) / (ms / 1000), cpu: cpu() / (RUNS * STEPS) };
  } finally {
    for (const node of nodes) if (node.connected) node.disconnect();
    await Promise.all(exits);
  }
}

const figures = {};
for (const count of NODES) {
  figures[`speed of ${count}`] = { unit: 'steps/s', better: 'higher' };
  if (HAS_CPU)
    figures[`the database's CPU with ${count}`] = { unit: 'µs a step', better: 'lower', target: { times: 2 } };
}

const onBuild = (build) =>
  withPostgres(async (url) => {
    const results = {};
    for (const count of NODES) {
      const { rate, cpu } = await measure(url, count, build);
      results[`speed of ${count}`] = rate;
      if (HAS_CPU) results[`the database's CPU with ${count}`] = cpu;
    }
    return results;
  });

export default {
  name: '3,000 runs of 10 durable steps, shared by 1 to 3 nodes on a local PostgreSQL',
  figures,
  contenders: {
    callboard: () => onBuild(new URL('../../../dist/', import.meta.url)),
    'first release': () =>
      withFolder(async (folder) => {
        if (!(await buildRelease(folder))) throw new Error(NO_RELEASE);
        return onBuild(pathToFileURL(`${folder}/dist/`));
      }),
  },
};
