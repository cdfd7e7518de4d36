// Two nodes on one store, runs of every kind, and one fault after another. See README.md.

import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { createDispatcher } from 'callboard';
import { openEngine } from 'callboard/workflow';
import { openPostgresServer } from '../support/postgres-server.js';
import { audit } from './audit.js';
import { strike } from './faults.js';
import { openFleet } from './fleet.js';
import { now, readJournals } from './journal.js';
import { randomFrom, readOptions } from './options.js';
import { openTraffic } from './traffic.js';

/** The runs that are left at the end are given up once none has ended for this long. */
const PATIENCE = 60_000;

/** Waits for the runs to end, and gives the info and the history of each. The schedule's later ticks are left out. */
async function readEnds(store) {
  const dispatcher = createDispatcher();
  const engine = await openEngine(dispatcher, { store, create: false, concurrency: 0 });
  const cutOff = new Date().toISOString();
  const list = async () =>
    (await engine.list({ limit: 1e6 })).filter(({ id, workflow }) => workflow !== 'tick' || id < `tick@${cutOff}`);
  let listed;
  const lastEnd = () => listed.reduce((last, { endedAt = 0 }) => Math.max(last, endedAt), 0);
  do {
    await sleep(250);
    listed = await list();
  } while (listed.some(({ endedAt }) => endedAt === undefined) && Date.now() < lastEnd() + PATIENCE);
  const ends = [];
  for (const { id } of listed) {
    const run = await engine.get(id);
    ends.push({ ...(await run.info()), history: await run.history() });
  }
  await engine.close();
  await dispatcher.close();
  return ends;
}

/** Whether it passed. */
async function soak(kind, { faults, lease, seed }) {
  console.log(`${kind}: ${faults} faults, a lease of ${lease} ms, seed ${seed}`);
  const began = now();
  const folder = mkdtempSync(join(tmpdir(), 'callboard-soak-'));
  const journals = join(folder, 'journals');
  mkdirSync(journals);
  const server = kind === 'postgres' ? await openPostgresServer() : undefined;
  const store = server?.url() ?? join(folder, 'runs.db');
  const fleet = openFleet({ size: 2, journals, store, lease });
  try {
    const traffic = openTraffic({ fleet, random: randomFrom(seed + 1) });
    const onProgress = (count) => count % 100 === 0 && console.log(`  ${count} faults`);
    const struck = await strike({ fleet, server, faults, lease, random: randomFrom(seed), onProgress });
    const started = await traffic.stop();
    const ends = await readEnds(store);
    await fleet.close();
    const { problems, counts } = audit({
      lines: readJournals(journals),
      freezes: struck.freezes,
      lease,
      started,
      ends,
    });
    problems.push(...fleet.problems);
    console.table({
      ...struck.counts,
      ...counts,
      seconds: Math.round((now() - began) / 1_000),
      problems: problems.length,
    });
    for (const problem of problems.slice(0, 20)) console.log(problem);
    if (problems.length === 0) rmSync(folder, { recursive: true });
    else {
      writeFileSync(join(folder, 'findings.json'), JSON.stringify({ problems, freezes: struck.freezes, ends }));
      console.log(`The journals and the findings are in ${folder}`);
    }
    return problems.length === 0;
  } finally {
    await fleet.close();
    await server?.close();
  }
}

// So that the handlers of 'exit' end the nodes.
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));
const { stores, ...options } = readOptions({ faults: 1_000, lease: 500 });
for (const kind of stores) if (!(await soak(kind, options))) process.exitCode = 1;
