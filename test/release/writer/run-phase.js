// One process of the writer. Usage: node run-phase.js STORE INDEX
// It prints the calls that it made and the runs that it leaves, and dies without handing those back.

import { writeSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import { BroadcastChannel } from 'node:worker_threads';
import { createDispatcher } from 'callboard';
import { openEngine } from 'callboard/workflow';
import { JOB_CHANNEL } from '../program/jobs.js';
import { WORKFLOWS } from '../program/workflows.js';
import { calls, note } from '../program/world.js';
import { readRuns } from '../stored-runs.js';
import { PHASES } from './phases.js';

/** Longer than the second for which an engine holds a run that waits. */
const QUIET = 3_000;

// A stored stack would name the paths of this machine.
Error.stackTraceLimit = 0;
new BroadcastChannel(JOB_CHANNEL).onmessage = ({ data }) => note('dispatching', 'job', data);

const [store, index] = process.argv.slice(2);
const { only, except = [], schedules, act } = PHASES[index];
const workflows = WORKFLOWS.filter(({ name }) => (only ? only.includes(name) : !except.includes(name)));
const engine = await openEngine(createDispatcher({ threads: 2 }), { store, workflows, schedules });

await act({
  start: (name, id, input, version = 1) => engine.start({ name, version }, input, { id }),
  send: (id, type, payload) => engine.send(id, type, payload),
  cancel: async (id, reason) => (await engine.get(id)).cancel(reason),
  retry: async (id) => (await engine.get(id)).retry(),
  ended: async (id) => Promise.allSettled([(await engine.get(id)).result()]),
  async recorded(id, kind, name) {
    const run = await engine.get(id);
    while (!(await run.history()).some((entry) => entry.kind === kind && entry.name === name)) await setTimeout(10);
  },
});

for (let last; ; await setTimeout(QUIET)) {
  const state = JSON.stringify({ calls, runs: await readRuns(engine) });
  if (state === last) {
    writeSync(1, state);
    process.kill(process.pid, 'SIGKILL');
  }
  last = state;
}
