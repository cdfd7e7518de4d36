// The gallery under fast-check's scheduler, set up as its guide to race conditions advises.

import { syncBuiltinESMExports } from 'node:module';
import FakeTimers from '@sinonjs/fake-timers';
import fc from 'fast-check';

const realImmediate = setImmediate;
const turn = () => new Promise((resolve) => realImmediate(resolve));

// One bug handles a rejection late, which Node would warn of each time.
process.on('rejectionHandled', () => {});

/** Stands in for `withLatency`. The request and the reply are a task each, and the one numbered `lost` fails. */
function createNetwork(scheduler, lost) {
  let legs = 0;
  const call = async (name, work) => {
    const arrive = () => {
      if (legs++ === lost) throw new Error(`The test made ${name} fail.`);
    };
    let result;
    // A sequence holds the other tasks back until it has ended, so real I/O repeats with the seed.
    const request = async () => {
      result = (async () => {
        arrive();
        return work();
      })();
      await result.catch(() => {});
    };
    await scheduler.scheduleSequence([request]).task;
    const value = await result;
    await scheduler.schedule(Promise.resolve());
    arrive();
    return value;
  };
  const remote = (target, { name } = {}) =>
    new Proxy(target, {
      apply: (_, _self, args) => call(name, () => target(...args)),
      get:
        (_, key) =>
        (...args) =>
          call(`${name}.${key}`, () => target[key](...args)),
    });
  return { remote, countLegs: () => legs };
}

/** Runs one schedule, and gives the number of its requests and replies. The next timer is one task among the others. */
async function runOnce({ scenario }, code, clock, scheduler, lost) {
  const { remote, countLegs } = createNetwork(scheduler, lost);
  const errors = [];
  const note = (error) => errors.push(error);
  let hasEnded = false;
  let isTimerOffered = false;
  const fireTimer = () => {
    isTimerOffered = false;
    clock.next();
  };
  clock?.reset();
  process.on('unhandledRejection', note);
  scenario(code, remote)
    .catch(note)
    .finally(() => (hasEnded = true));
  // A whole turn after each task lets Node report a rejection, and shows when nothing is left to run.
  for (await turn(); !hasEnded; await turn()) {
    if (!isTimerOffered && clock?.countTimers() > 0) {
      isTimerOffered = true;
      scheduler.schedule(Promise.resolve()).then(fireTimer);
    }
    if (scheduler.count() === 0) break;
    await scheduler.waitNext(1);
  }
  process.off('unhandledRejection', note);
  if (errors.length > 0) throw errors[0];
  if (!hasEnded) throw new Error('Deadlock: no task and no timer is left.');
  return countLegs();
}

/** The first failure within `runs` schedules, if there is one. */
export async function search(bug, code, seed, runs) {
  const { globals, faults } = bug.options ?? {};
  const toFake = ['setTimeout', 'clearTimeout', 'setInterval', 'clearInterval', 'Date'];
  const clock = globals ? FakeTimers.install({ now: Date.UTC(2030, 0), toFake }) : undefined;
  syncBuiltinESMExports();
  try {
    // Each schedule loses one of as many requests and replies as a run without faults has. That run is not counted.
    const [trial] = fc.sample(fc.scheduler(), { seed, numRuns: 1 });
    const lost = faults ? fc.nat((await runOnce(bug, bug.fixed, clock, trial)) - 1) : fc.constant(undefined);
    const property = fc.asyncProperty(fc.scheduler(), lost, async (...chosen) => {
      await runOnce(bug, code, clock, ...chosen);
    });
    const { failed, numRuns, errorInstance } = await fc.check(property, { seed, numRuns: runs, endOnFailure: true });
    return failed ? { run: numRuns, error: errorInstance } : undefined;
  } finally {
    clock?.uninstall();
    syncBuiltinESMExports();
  }
}
