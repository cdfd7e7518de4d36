import { createChannel, createTimer, defineActor, race, spawn, supervise } from 'callboard';
import { explore, withLatency } from 'callboard/testing';
import { defineWorkflow, openEngine } from 'callboard/workflow';
import { expect, test } from 'vitest';
import { createMachine } from 'xstate';
import { echo } from '../support/jobs.js';
import { takeWarnings } from '../support/warnings.ts';

const slow = defineActor(import.meta.url, 'slow', (_, ctx) => ({ work: () => ctx.yield() }));
const work = (ctx) => ctx.yield();
const spotsOf = async (scenario, options) => (await explore(scenario, options)).blindSpots;

test('a search over plain promises says that it had no choice, and warns once with its line', async () => {
  const search = () => explore(() => Promise.all([async () => {}, async () => {}].map((deposit) => deposit())));
  expect(await search()).toEqual({
    runs: 200,
    distinct: 1,
    complete: false,
    blindSpots: [expect.stringMatching(/no choice.*withLatency/)],
  });
  await search();
  expect(await takeWarnings()).toEqual([expect.stringMatching(/blind-spots.test.ts:\d+ .*no choice/)]);
});

test('distinct counts orders, and not random numbers that change none', async () => {
  const three = (scope) => Promise.all([1, 2, 3].map(() => scope.yield().then(Math.random)));
  expect(await explore(three, { globals: true })).toMatchObject({ runs: 200, distinct: 6, blindSpots: [] });
  const jittered = (scope) => Promise.all([1, 2, 3].map(() => scope.sleep(Math.random())));
  expect(await explore(jittered, { globals: true })).toMatchObject({ distinct: 6, blindSpots: [] });
});

const machine = createMachine({
  initial: 'waiting',
  states: { waiting: { after: { 1000: 'over' }, on: { go: 'over' } }, over: { type: 'final' } },
});
const chart = defineActor(import.meta.url, 'chart', machine);
const delay = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

async function runToEnd(scope, body) {
  const workflow = defineWorkflow('patient', body);
  const engine = await openEngine(scope, { store: ':memory:', workflows: [workflow] });
  const run = await engine.start(workflow);
  if (body === machine) await engine.send(run.id, 'go').catch(() => {});
  await run.result();
}

const timeouts = {
  "a task's": (scope) => scope.run(work, { timeout: 1_000 }).catch(() => {}),
  "a wait's": (scope) => scope.run(work).wait(1_000),
  "a receive's"(scope) {
    const channel = createChannel(1);
    scope.run((ctx) => ctx.yield().then(() => channel.send(ctx, 1)));
    return channel.receive(scope, { timeout: 1_000 }).catch(() => {});
  },
  "an ask's": (scope) =>
    spawn(scope, slow)
      .askWith({ timeout: 1_000 })
      .work()
      .catch(() => {}),
  "a watchdog's": (scope) =>
    spawn(supervise(scope), slow, undefined, { watchdog: 1_000 })
      .ask.work()
      .catch(() => {}),
  "a racing sleep's": (scope) => race([scope.run(work), scope.sleep(1_000)]),
  "a racing timer's": (scope) => Promise.race([scope.yield(), new Promise((resolve) => setTimeout(resolve, 1_000))]),
  "a sleep's in Promise.race": (scope) => Promise.race([scope.yield(), scope.sleep(1_000).then(() => 'late')]),
  "a sleeping task's": (scope) => race([scope.run(work), scope.run((ctx) => ctx.sleep(1_000))]),
  "an interval's"(scope) {
    const interval = setInterval(() => {}, 1_000);
    return scope.yield().then(() => clearInterval(interval));
  },
  "createTimer's"(scope) {
    createTimer(scope, () => {}, { due: 1_000 });
    return scope.yield();
  },
  "a statechart's"(scope) {
    spawn(scope, chart);
    return scope.yield();
  },
  "a durable statechart's": (scope) => runToEnd(scope, machine),
  "a racing wf.sleep's": (scope) => runToEnd(scope, (_, wf) => race([wf.step('work', work), wf.sleep(1_000)])),
  "a wf.sleep's in Promise.race": (scope) =>
    runToEnd(scope, (_, wf) => Promise.race([wf.step('work', work), wf.sleep(1_000)])),
  "a signal's": (scope) => scope.run(work, { signal: AbortSignal.timeout(1_000) }).wait(),
};

test.for(Object.keys(timeouts))('%s timeout is a blind spot until something can take that long', async (name) => {
  const unreached = async (latency) =>
    (await spotsOf(timeouts[name], { globals: true, latency })).filter((spot) => !spot.includes('no choice'));
  expect(await unreached(0)).toEqual([expect.stringMatching(/1000.* never passed.*"latency"/)]);
  // A workflow makes several calls of its store, and each may take that long.
  expect(await unreached(/wf|durable/.test(name) ? 99 : 999)).toHaveLength(1);
  expect(await unreached(5_000)).toEqual([]);
});

test('a timeout that passes does not speak for another of the same length, or of the same name', async () => {
  const timers = (latency) => async (scope) => {
    await delay(1_000);
    const timer = setTimeout(() => {}, 1_000);
    await withLatency(scope, async () => {}, { longest: latency })().finally(() => clearTimeout(timer));
  };
  expect(await spotsOf(timers(10), { globals: true })).toEqual([expect.stringContaining('(1000 ms) never passed')]);
  expect(await spotsOf(timers(2_000), { globals: true })).toEqual([]);
  const tasks = (scope) => Promise.all([10, 1_000].map((timeout) => scope.run(work, { timeout }).catch(() => {})));
  expect(await spotsOf(tasks, { latency: 100 })).toEqual([expect.stringContaining('(1000 ms) never passed')]);
});

test('a timeout that first passes late in a search is no blind spot', async () => {
  let runs = 0;
  const scenario = async (scope) => {
    const tick = () => {};
    setTimeout(tick, 1_000);
    await scope.sleep(1_001);
    const timer = setTimeout(tick, 1_000);
    await Promise.all([scope.yield(), scope.yield(), ++runs === 500 && scope.sleep(2_000)]);
    clearTimeout(timer);
  };
  expect(await spotsOf(scenario, { globals: true, runs: 500 })).toEqual([]);
});

test('a sleep that is awaited, or that outlasts the body while other work goes on, is no blind spot', async () => {
  const scenario = async (scope) => {
    await Promise.all([scope.sleep(5), scope.yield(), scope.yield()]);
    const task = scope.run((ctx) => ctx.sleep(Infinity));
    scope.sleep(10).then(() => task.cancel());
  };
  expect(await spotsOf(scenario)).toEqual([]);
});

const senses = {
  'Date.now': () => Date.now(),
  'performance.now': () => performance.now(),
  'Math.random': () => Math.random(),
};

test.for(Object.keys(senses))('%s without globals is a blind spot, with its line', async (name) => {
  const before = [Date.now, performance.now, Math.random];
  const scenario = (scope) => Promise.all([scope.yield(), scope.yield(), scope.sleep(1).then(senses[name])]);
  expect(await spotsOf(scenario)).toEqual([expect.stringMatching(`^${name} at .*blind-spots.test.ts:.*"globals`)]);
  expect(await spotsOf(scenario, { globals: true })).toEqual([]);
  expect([Date.now, performance.now, Math.random]).toEqual(before);
});

test('the clocks that an engine, a statechart and the console read are no blind spot', async () => {
  const scenario = async (scope) => {
    console.debug();
    spawn(scope, chart).send({ type: 'go' });
    await runToEnd(scope, machine);
    await scope.dispatch(echo, 1);
  };
  expect((await spotsOf(scenario, { runs: 2 })).filter((spot) => spot.includes('stayed real'))).toEqual([]);
});

test('a clock that is read but never moves is a blind spot', async () => {
  const scenario = (scope) => Promise.all([scope.yield(), scope.yield().then(() => new Date())]);
  expect(await spotsOf(scenario, { globals: true })).toEqual([
    expect.stringMatching(/test.ts:\d+, but no time passed/),
  ]);
  expect(await spotsOf(scenario, { globals: true, latency: 10 })).toEqual([]);
});

test('a timeout with a random length counts as one', async () => {
  const scenario = async (scope) => {
    const timer = setTimeout(() => {}, 1_000 * Math.random());
    await scope.yield().finally(() => clearTimeout(timer));
  };
  expect(await spotsOf(scenario, { globals: true, latency: 500 })).toEqual([]);
});

const targets = {
  crashes: (scope) => scope.dispatch(echo, 1).catch(() => {}),
  cancels: (scope) => scope.run(work).wait(),
  calls: (scope) => withLatency(scope, async () => {})().catch(() => {}),
  restarts: (scope) => spawn(supervise(scope), slow).ask.work().wait(),
};

test.for(Object.keys(targets))('faults.%s is a blind spot if it has nothing to strike', async (kind) => {
  const idle = async (scenario) =>
    (await spotsOf(scenario, { faults: { [kind]: 1 }, runs: 20 })).filter((spot) => spot.includes('strike'));
  expect(await idle(work)).toEqual([expect.stringContaining(`"faults.${kind}" had nothing to strike`)]);
  expect(await idle((scope) => Promise.resolve(targets[kind](scope)))).toEqual([]);
});

test('crashes, with an actor on the event loop, names restarts', async () => {
  expect(await spotsOf(targets.restarts, { faults: { crashes: 2 } })).toContainEqual(
    expect.stringContaining('faults.restarts'),
  );
});

test('an exhaustive search says that it did not vary Math.random', async () => {
  const spots = await spotsOf(() => Math.random(), { globals: true, strategy: 'exhaustive' });
  expect(spots).toContainEqual(expect.stringContaining('Math.random'));
});

test('a synchronous result that became a promise, and was not awaited, is a blind spot', async () => {
  const scenario = (use) => async (scope) => use(withLatency(scope, new Set(), { name: 'seen' }).has(1));
  expect(await spotsOf(scenario(Boolean))).toEqual([expect.stringContaining('seen.has gives its result at once')]);
  expect(await spotsOf(scenario((answer) => answer))).toEqual([]);
});
