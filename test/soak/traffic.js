// The users: they start, send and cancel through whichever node is up, and remember what was acknowledged.

import { setTimeout as sleep } from 'node:timers/promises';
import { KINDS } from './workflows.js';

const WORKFLOWS = Object.keys(KINDS).filter((name) => !KINDS[name].startedByOthers);
const MESSAGES = 6;
/** The mean time between two starts, in milliseconds. */
const PACE = 120;

/** Goes on until `stop()`, which gives each run's `{ workflow, sent, acknowledged }` by its id. */
export function openTraffic({ fleet, random }) {
  const runs = new Map();
  const stories = [];
  let isStopped = false;

  /** Whether it was acknowledged. If not, it may still have been made. */
  async function attempt(request, harmless = []) {
    const open = () => fleet.nodes.filter(({ isOpen }) => isOpen);
    while (open().length === 0) await sleep(10);
    const error = await open()[Math.floor(random() * open().length)].ask(...request);
    if (error?.code === 'ERR_STORE' || error?.code === 'KILLED') return false;
    if (error && !harmless.includes(error.code)) fleet.problems.push(`${request.join(' ')}: ${error.message}`);
    return true;
  }

  async function insist(request, harmless) {
    while (!(await attempt(request, harmless))) await sleep(50);
  }

  async function tell(id, workflow) {
    const run = { workflow, sent: [], acknowledged: [] };
    await insist(['start', id, workflow]);
    runs.set(id, run);
    if (KINDS[workflow].listens) {
      // None is sent twice, so one that is received twice is the engine's doing.
      for (let n = 0; n < MESSAGES; n++) {
        await sleep(500 * random());
        run.sent.push(n);
        if (await attempt(['send', id, n])) run.acknowledged.push(n);
      }
      await insist(['send', id, 'last'], ['ERR_CLOSED']);
    } else if (workflow === 'cancelled') {
      await sleep(1_000 * random() ** 2);
      await insist(['cancel', id]);
    }
  }

  const starting = (async () => {
    for (let n = 0; !isStopped; n++) {
      const workflow = WORKFLOWS[n % WORKFLOWS.length];
      stories.push(tell(`${workflow}-${n}`, workflow));
      await sleep(2 * PACE * random());
    }
  })();

  return {
    async stop() {
      isStopped = true;
      await starting;
      await Promise.all(stories);
      return runs;
    },
  };
}
