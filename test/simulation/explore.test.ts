import { all, whenAny } from 'callboard';
import { explore, schedules, simulate } from 'callboard/testing';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { failure } from '../support/dispatcher.ts';
import { echo } from '../support/jobs.js';
import { application, node } from '../support/process.ts';

/** Every result that the search comes upon. */
async function outcomes(scenario, options) {
  const seen = new Set();
  const exploration = await explore(async (scope) => seen.add(await scenario(scope)), options);
  return { seen: [...seen].sort(), ...exploration };
}

async function interleave(scope, names, turns) {
  let order = '';
  const write = (name) => async (ctx) => {
    for (let i = 0; i < turns; i++) await ctx.yield().then(() => (order += name));
  };
  await all([...names].map((name) => scope.run(write(name))));
  return order;
}

test('an exhaustive search tries each interleaving once, and says whether it is complete', async () => {
  const scenario = (scope) => interleave(scope, 'abc', 2);
  const whole = await outcomes(scenario, { strategy: 'exhaustive' });
  expect(whole).toMatchObject({ runs: 90, complete: true, seen: { length: 90 } });
  expect(await explore(scenario, { strategy: 'exhaustive', runs: 89 })).toEqual({
    runs: 89,
    distinct: 89,
    complete: false,
    blindSpots: [],
  });
  expect(await explore(scenario)).toMatchObject({ runs: 200, complete: false });
});

test('any thread may finish first', async () => {
  const scenario = async (scope) => (await whenAny([0, 1, 2].map((n) => scope.dispatch(echo, n)))).index;
  expect((await outcomes(scenario)).seen).toEqual([0, 1, 2]);
  expect((await outcomes(scenario, { threads: 1 })).seen).toEqual([0]);
});

test('a job may outlast a timer, but not one beyond longestJob', async () => {
  const scenario = (timeout) => (scope) => scope.dispatch(echo, 'done', { timeout }).catch((error) => error.code);
  expect((await outcomes(scenario(5_000))).seen).toEqual(['ERR_TIMEOUT', 'done']);
  expect((await outcomes(scenario(60_000))).seen).toEqual(['done']);
  expect((await outcomes(scenario(1), { longestJob: 0 })).seen).toEqual(['done']);
});

test('threads crash on request, no more often than asked', async () => {
  const scenario = (attempts) => (scope) => scope.dispatch(echo, 1, { retry: { attempts } });
  const faults = { crashes: 2 };
  const found = await failure(explore(scenario(2), { faults }));
  expect(found.cause.code).toBe('ERR_THREAD_CRASHED');
  expect(found.trace.match(/fault: thread \d crashes/g)).toHaveLength(2);
  expect((await failure(explore(scenario(2), { replay: found.replay }))).trace).toBe(found.trace);
  expect(await explore(scenario(3), { faults, strategy: 'exhaustive' })).toMatchObject({ complete: true });
});

test('a cancel strikes at every point, but spares shielded work', async () => {
  const scenario = (shield) => async (scope) => {
    let reached = 0;
    const steps = async (ctx) => {
      for (; reached < 3; reached++) await ctx.sleep(1);
    };
    await scope.run(steps, { shield }).wait();
    return reached;
  };
  const options = { faults: { cancels: 1 } };
  expect((await outcomes(scenario(false), options)).seen).toEqual([0, 1, 2, 3]);
  expect((await outcomes(scenario(true), options)).seen).toEqual([3]);
});

test('a failure is shrunk to the one choice that matters', async () => {
  const scenario = async (scope) => {
    const order = await interleave(scope, 'ab', 10);
    if (order.startsWith('b')) throw new Error(order);
  };
  for (const seed of [1, 2, 3]) {
    const found = await failure(explore(scenario, { seed }));
    expect(found.cause.message).toBe('ba'.repeat(10));
    expect(found.message).toContain(found.trace);
    expect(found.message).toContain(found.replay);
  }
});

test('a scenario that does not repeat itself is told so', async () => {
  let runs = 0;
  await expect(explore(() => expect(++runs).not.toBe(3))).rejects.toThrow('not when that schedule was repeated');
});

test('a loop that polls ends under every strategy', async () => {
  const scenario = async (scope) => {
    const work = scope.run((ctx) => interleave(ctx, 'a', 50));
    while (!work.isDone) await scope.yield();
  };
  expect(await explore(scenario, { runs: 20 })).toMatchObject({ runs: 20 });
});

test("a user's own property shrinks inputs and schedules together", async () => {
  const property = fc.asyncProperty(fc.integer({ min: 1, max: 9 }), schedules(), async (turns, schedule) => {
    return !(await simulate((scope) => interleave(scope, 'ab', turns), { schedule })).includes('bba');
  });
  const { counterexample } = await fc.check(property, { seed: 1 });
  expect(counterexample[0]).toBeLessThanOrEqual(3);
  expect(counterexample[1].length).toBeLessThanOrEqual(4);
});

test('the same seed gives the same trace, in a new process too', async () => {
  const main = `import { all, defineJob } from 'callboard';
    import { simulate } from 'callboard/testing';
    const flaky = defineJob(import.meta.url, 'flaky', (n, ctx) => (ctx.attempt < 2 ? Promise.reject(n) : n));
    const scenario = (scope) => all([1, 2, 3].map((n) => scope.dispatch(flaky, n, { retry: { attempts: 3 } })));
    await simulate(scenario, { seed: Number(process.argv[2]), log: console.log });`;
  const app = application({ 'main.js': main });
  const [first, second, other] = await Promise.all(['7', '7', '8'].map((seed) => node(app, 'main.js', seed)));
  expect(first).toMatchObject({ code: 0, stdout: expect.stringContaining('will retry') });
  expect(second).toEqual(first);
  expect(other.stdout).not.toBe(first.stdout);
});

test("importing 'callboard' does not load fast-check", async () => {
  const main = `import { register } from 'node:module';
    register('./hooks.js', import.meta.url);
    await import(process.argv[2]);`;
  const hooks = `export const resolve = (name, _, next) => (name === 'fast-check' ? Promise.reject(name) : next(name));`;
  const app = application({ 'main.js': main, 'hooks.js': hooks });
  expect((await node(app, 'main.js', 'callboard')).code).toBe(0);
  expect((await node(app, 'main.js', 'callboard/testing')).code).not.toBe(0);
});

test.each(['', 'nonsense', '1~~1..2', '1~t~', '2~~1'])('"%s" is refused as a replay string', (replay) => {
  expect(() => explore(() => {}, { replay })).toThrow('"replay" must be');
});
