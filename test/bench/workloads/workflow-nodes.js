import { fork } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readFileSync } from 'node:fs';
import { timed, times } from '../harness/measure.js';
import { STEPS } from '../workflows/counting.js';
import { withPostgres } from '../workflows/stores.js';

const RUNS = 3_000;
const NODES = [1, 2, 3];
const ENTRY = new URL('../workflows/counting-node.js', import.meta.url);
/** The CPU time of other processes is read from Linux's /proc. */
const HAS_CPU = existsSync('/proc/self/schedstat');
const microsecondsOf = (pids) =>
  pids.reduce((sum, pid) => sum + Number.parseInt(readFileSync(`/proc/${pid}/schedstat`, 'utf8'), 10) / 1000, 0);

async function serverProcesses(url) {
  const { default: pg } = await import('pg');
  const client = new pg.Client(url);
  await client.connect();
  const lasting = "pid <> pg_backend_pid() AND backend_type NOT IN ('autovacuum worker', 'io worker')";
  const { rows } = await client.query(`SELECT pid FROM pg_stat_activity WHERE ${lasting}`).finally(() => client.end());
  return rows.map(({ pid }) => pid);
}

async function measure(url, count) {
  const env = { ...process.env, STORE: `${url}?schema=nodes_${count}` };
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
    const pids = HAS_CPU ? await serverProcesses(url) : [];
    const before = microsecondsOf(pids);
    const { ms } = await timed(round);
    return { rate: (RUNS * STEPS) / (ms / 1000), cpu: (microsecondsOf(pids) - before) / (RUNS * STEPS) };
  } finally {
    for (const node of nodes) if (node.connected) node.disconnect();
    await Promise.all(exits);
  }
}

const figures = {};
for (const count of NODES) {
  figures[`speed of ${count}`] = { unit: 'steps/s', better: 'higher' };
  if (HAS_CPU) figures[`the database's CPU with ${count}`] = { unit: 'µs a step', better: 'lower' };
}

export default {
  name: '3,000 runs of 10 durable steps, shared by 1 to 3 nodes on a local PostgreSQL',
  figures,
  rounds: 3,
  contenders: {
    callboard: () =>
      withPostgres(async (url) => {
        const results = {};
        for (const count of NODES) {
          const { rate, cpu } = await measure(url, count);
          results[`speed of ${count}`] = rate;
          if (HAS_CPU) results[`the database's CPU with ${count}`] = cpu;
        }
        return results;
      }),
  },
};
