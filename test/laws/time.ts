import { deepEqual, equal, ok } from 'node:assert/strict';
import { createTimer } from 'callboard';
import { schedules, simulate } from 'callboard/testing';
import fc from 'fast-check';
import { onTestFinished, vi } from 'vitest';
import { open } from '../support/dispatcher.ts';
import { runs } from '../support/runs.ts';
import { before, pairs } from './kit/history.ts';
import { law, property, SEED } from './kit/law.ts';

law(
  'T1: no sleep and no backoff ends early, however long it is',
  ['a sleep', 'a sleep beyond 2^31 ms', 'a backoff'],
  ({ lives }, met) => {
    for (const { op, name, state, called, ended, options, attempts } of lives) {
      if (op === 'sleep' && state === 'completed') {
        ok(ended.time >= called.time + options.ms, `${name} ended early`);
        met(options.ms > 2 ** 31 ? 'a sleep beyond 2^31 ms' : 'a sleep');
      }
      for (const [i, { began, progress }] of attempts.entries()) {
        const start = op === 'job' ? progress[0] : began;
        if (i === 0 || !start) continue;
        ok(start.time >= attempts[i - 1].closed.floor + options.retry.backoff, `${name} was retried early`);
        met('a backoff');
      }
    }
  },
);

property('T1: the real clock is never early, at any length and wherever the wall clock jumps', async () => {
  const dispatcher = open();
  const wall = vi.spyOn(Date, 'now');
  onTestFinished(() => wall.mockRestore());
  const lengths = fc.array(fc.double({ min: 0, max: 4, noNaN: true }), { minLength: 1 });
  const long = fc.integer({ min: 2 ** 31, max: 2 ** 50 });
  const holds = fc.asyncProperty(lengths, long, fc.maxSafeInteger(), async (lengths, long, jump) => {
    const began = performance.now();
    const endless = dispatcher.sleep(long);
    const sleeps = lengths.map((ms) => dispatcher.sleep(ms).then(() => performance.now() - began >= ms));
    wall.mockReturnValue(jump);
    const punctual = await Promise.all(sleeps);
    wall.mockReset();
    const { state } = endless;
    endless.cancel();
    deepEqual([state, punctual.includes(false)], ['running', false]);
  });
  await fc.assert(holds, { seed: SEED, numRuns: runs(30) });
});

law('T2: deadlines fire in order, and equal ones in the order set', ['equal', 'set in reverse'], ({ lives }, met) => {
  // In real time, a deadline was set at some point within the call.
  const earliest = ({ called, options }) => called.time + options.ms;
  const latest = ({ made, options }) => made.time + options.ms;
  for (const [a, b] of pairs(lives.filter(({ op, state }) => op === 'sleep' && state === 'completed'))) {
    if (latest(a) <= earliest(b)) ok(before(a.ended, b.ended), `${b.name} fired before ${a.name}`);
    if (latest(b) < earliest(a)) ok(before(b.ended, a.ended), `${a.name} fired before ${b.name}`);
    if (latest(b) <= earliest(a) && before(b.made, a.ended)) met(latest(b) < earliest(a) ? 'set in reverse' : 'equal');
  }
});

law(
  'T3: a timeout counts the running time of one attempt, and faults it whatever the body then does',
  ['a body', 'a job', 'a body that returns', 'a later attempt', 'a long wait does not count'],
  ({ attempts, real, punctual }, met) => {
    for (const attempt of attempts) {
      const { life, began, stopped, left, abandoned, closed, children, progress, timedOut, ending } = attempt;
      const { name, options, isLocal, asked } = life;
      if (options.timeout === undefined) ok(!timedOut, `${name} has no timeout`);
      if (options.timeout === undefined || !began) continue;
      if (timedOut) ok(closed.time >= life.called.time + options.timeout, `${name} timed out early`);
      // A job that is killed as it begins has reported nothing to tell the time by.
      if (!isLocal && !(punctual && progress[0])) continue;
      const start = isLocal ? began : progress[0];
      const due = start.time + options.timeout;
      const ends = isLocal ? [abandoned ?? left, ...children.map(({ ended }) => ended)] : [closed];
      const busyUntil = Math.max(...ends.map(({ time }) => time));
      const earliest = isLocal ? attempt.earliestStart : start.time;
      if (timedOut) ok(closed.time >= earliest + options.timeout, `${name} timed out early`);
      if (busyUntil > due && (!asked || (!real && asked.time > due))) {
        ok(timedOut, `${name} outlasted its timeout`);
        if (isLocal && !real) ok(stopped?.time <= due, `${name} was not asked to stop in time`);
      }
      if (timedOut) met(isLocal ? 'a body' : 'a job');
      if (timedOut && ending === 'returned') met('a body that returns');
      if (attempt !== life.attempts[0]) met('a later attempt');
      if (!timedOut && start.time > life.made.time + options.timeout) met('a long wait does not count');
    }
  },
);

const timerPlans = fc.record({
  phases: fc.array(fc.record({ due: fc.nat(4), period: fc.integer({ min: 1, max: 4 }), lasts: fc.nat(12) }), {
    minLength: 1,
    maxLength: 3,
  }),
  overlap: fc.constantFrom('skip', 'queue', 'allow'),
  busy: fc.nat(5),
});

/** Takes a timer through its schedules and stops it. Gives each schedule's ticks, and those after the stop. */
async function runTimer(scope, { phases, overlap, busy }) {
  const spans = [];
  const callback = async (ctx) => {
    spans.at(-1).ticks.push(ctx.now());
    if (busy > 0) await ctx.sleep(busy);
  };
  let timer;
  for (const { due, period, lasts } of phases) {
    spans.push({ first: scope.now() + due, period, ticks: [] });
    if (timer) timer.change({ due, period });
    else timer = createTimer(scope, callback, { due, period, overlap });
    await scope.sleep(lasts);
    spans.at(-1).end = scope.now();
  }
  spans.push({ ticks: [] });
  await timer.stop();
  await scope.sleep(8);
  return { late: spans.pop().ticks, spans };
}

function checkNoStrayTicks({ late, spans }) {
  deepEqual(late, []);
  for (const { first, period, ticks } of spans) {
    for (const [n, time] of ticks.entries()) ok(time >= first + n * period - 0.01, `tick ${n} came early`);
  }
}

const stallPlans = fc.array(fc.record({ after: fc.nat(6), lasts: fc.integer({ min: 1, max: 6 }) }), {
  minLength: 1,
  maxLength: 3,
});

/** Lets virtual time pass while nothing runs, as a blocked event loop does. No simulated tick is late without that. */
async function stall(ctx, plan) {
  const stalls = [];
  for (const { after, lasts } of plan) {
    await ctx.sleep(after);
    stalls.push({ from: ctx.now(), to: ctx.now() + lasts });
    ctx.runtime.clock.advanceTo(ctx.now() + lasts);
  }
  return stalls;
}

/** Outside the stalls, a timer ticks just as if there had been none. Gives how many such ticks followed a late one. */
function checkNoDrift({ first, period, ticks, end }, stalls) {
  const isClear = (time) => time < end && stalls.every(({ from, to }) => time < from || time > to);
  const places = Array.from({ length: Math.ceil((end - first) / period) }, (_, n) => first + n * period);
  deepEqual(ticks.filter(isClear), places.filter(isClear), `the ticks at ${ticks} have drifted`);
  const late = ticks.find((time) => (time - first) % period !== 0) ?? Infinity;
  return ticks.filter((time) => isClear(time) && time > late).length;
}

property('T4: a periodic timer does not drift, and its old schedule never fires after stop() or change()', async () => {
  let ticked = 0;
  const holds = fc.asyncProperty(timerPlans, schedules(), async (plan, schedule) => {
    const outcome = await simulate((scope) => runTimer(scope, plan), { schedule });
    checkNoStrayTicks(outcome);
    for (const { first, period, ticks, end } of outcome.spans) {
      // A queued tick starts when the callback before it ends, which is off the schedule.
      if (plan.overlap === 'queue' && plan.busy > 0) continue;
      for (const time of ticks) equal((time - first) % period, 0, `the tick at ${time} has drifted`);
      if (plan.overlap !== 'allow' && plan.busy > 0) continue;
      equal(ticks.filter((time) => time < end).length, Math.max(Math.ceil((end - first) / period), 0));
      ticked += ticks.length;
    }
  });
  await fc.assert(holds, { seed: SEED, numRuns: runs(250) });
  ok(ticked >= runs(100));

  let afterLate = 0;
  const holdsWhenLate = fc.asyncProperty(timerPlans, stallPlans, schedules(), async (plan, stallPlan, schedule) => {
    const scenario = (scope) =>
      Promise.all([runTimer(scope, { ...plan, busy: 0 }), scope.run((ctx) => stall(ctx, stallPlan))]);
    const [outcome, stalls] = await simulate(scenario, { schedule });
    checkNoStrayTicks(outcome);
    for (const span of outcome.spans) afterLate += checkNoDrift(span, stalls);
  });
  await fc.assert(holdsWhenLate, { seed: SEED, numRuns: runs(250) });
  ok(afterLate >= runs(25), `only ${afterLate} ticks followed a late one`);

  const dispatcher = open();
  for (const plan of fc.sample(timerPlans, { seed: SEED, numRuns: runs(10) })) {
    checkNoStrayTicks(await dispatcher.run((ctx) => runTimer(ctx, plan)));
  }
});
