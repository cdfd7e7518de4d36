import { check, checkAll, times } from '../harness/measure.js';
import { count, STEPS } from '../workflows/counting.js';
import { HAS_CPU, query, serverCpu } from '../workflows/server-costs.js';
import { withPostgres } from '../workflows/stores.js';

const [RUNS, ASKS, CALLERS, KEYS] = [3_000, 10_000, 100, 1_000];

const COSTS = {
  ...(HAS_CPU && { "the database's CPU": 'µs', "the node's CPU": 'µs' }),
  log: 'bytes',
  'tables and indexes': 'bytes',
};

async function inParallel(total, call) {
  let made = 0;
  const keepCalling = async () => {
    while (made < total) await call(made++);
  };
  await Promise.all(times(CALLERS, keepCalling));
  return total;
}

async function runAll({ engine }, workflow, steps) {
  const results = await Promise.all(times(RUNS, async (n) => (await engine.start(workflow, n)).result()));
  checkAll(results, RUNS, (n) => n + steps);
  return RUNS;
}

/** Each gives how many it has done. `round` is 0 for the warm-up. */
const WORK = {
  'a run of no steps': (node) => runAll(node, node.empty, 0),
  'a run of 10 steps': (node) => runAll(node, node.counting, STEPS),
  'an ask of a busy actor': ({ add }, round) =>
    inParallel(ASKS, async (n) => check(await add('busy'), round * ASKS + n + 1)),
  'an ask among 1,000 actors': ({ add }, round) =>
    inParallel(ASKS, async (n) => check(await add(`some ${n % KEYS}`), Math.floor((round * ASKS + n) / KEYS) + 1)),
  'an ask of a new actor': ({ add }, round) => inParallel(ASKS, async (n) => check(await add(`${round} ${n}`), 1)),
};

async function bytesOf(url) {
  const log = "pg_current_wal_insert_lsn() - '0/0'";
  const tables = `SELECT sum(pg_total_relation_size(relid)) FROM pg_stat_user_tables`;
  return (await query(url, `SELECT (${log})::float8 AS log, (${tables})::float8 AS tables`))[0];
}

async function costsOf(url, work) {
  const [before, databaseCpu, cpu] = [await bytesOf(url), await serverCpu(url), process.cpuUsage()];
  const done = await work();
  const [database, { user, system }, after] = [databaseCpu(), process.cpuUsage(cpu), await bytesOf(url)];
  return {
    "the database's CPU": database / done,
    "the node's CPU": (user + system) / done,
    log: (after.log - before.log) / done,
    'tables and indexes': (after.tables - before.tables) / done,
  };
}

async function measure(store) {
  const { createDispatcher } = await import('#callboard');
  const { defineDurableActor, defineWorkflow, openEngine } = await import('#callboard/workflow');
  const empty = defineWorkflow('empty', (from) => from);
  const counting = defineWorkflow('count', (from, wf) => count(from, (name, body) => wf.step(name, body)));
  const counter = defineDurableActor('counter', { count: 0 }, (state) => ({ add: () => ++state.count }));
  const engine = await openEngine(createDispatcher(), { store, workflows: [empty, counting], actors: [counter] });
  const node = { engine, empty, counting, add: (key) => engine.actor(counter, key).ask.add() };
  const results = {};
  try {
    for (const [name, work] of Object.entries(WORK)) {
      await work(node, 0);
      const costs = await costsOf(store, () => work(node, 1));
      for (const cost of Object.keys(COSTS)) results[`${name}: ${cost}`] = costs[cost];
    }
    return results;
  } finally {
    await engine.close();
  }
}

export default {
  name: 'what runs and durable actors cost a local PostgreSQL, and their node',
  figures: Object.fromEntries(
    Object.keys(WORK).flatMap((name) =>
      Object.entries(COSTS).map(([cost, unit]) => [`${name}: ${cost}`, { unit, better: 'lower' }]),
    ),
  ),
  contenders: { callboard: () => withPostgres(measure) },
};
