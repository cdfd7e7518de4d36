import { createChannel, defineActor, race, spawn, supervise } from 'callboard';
import { explore, withLatency } from 'callboard/testing';
import { expect, test } from 'vitest';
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
  "a signal's": (scope) => scope.run(work, { signal: AbortSignal.timeout(1_000) }).wait(),
};

test.for(Object.keys(timeouts))('%s timeout is a blind spot until something can take that long', async (name) => {
  const unreached = async (latency) =>
    (await spotsOf(timeouts[name], { globals: true, latency })).filter((spot) => !spot.includes('no choice'));
  expect(await unreached(0)).toEqual([expect.stringMatching(/timeout.*\(1000 ms\) never passed.*"latency"/)]);
  expect(await unreached(999)).toHaveLength(1);
  expect(await unreached(5_000)).toEqual([]);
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
