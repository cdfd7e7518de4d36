import { parallelFor, parallelForEach, parallelMap, parallelStream } from 'callboard';
import { explore, schedules, simulate } from 'callboard/testing';
import fc from 'fast-check';
import { expect, test, vi } from 'vitest';
import { PROPERTY_TIMEOUT, runs } from '../support/runs.js';
import { counters } from '../threads/fixtures/latch.js';
import { join, listed, scripted } from './fixtures/loop-jobs.js';

vi.setConfig({ testTimeout: PROPERTY_TIMEOUT });

const LONGEST = 80;
const upTo = (length) => [...Array(length).keys()];
const indices = fc.uniqueArray(fc.nat(LONGEST - 1), { maxLength: 4 });

async function* trickle(scope, length) {
  for (let n = 0; n < length; n++) {
    await (n % 7 === 0 ? scope.sleep(3) : scope.yield());
    yield n;
  }
}

/** Every kind of loop, over `length` indices. What comes back in order goes to `values`. */
const FORMS = {
  range: (scope, length, options) => parallelFor(scope, 0, length, scripted, { ...options, reduce: 'sum' }),
  each: (scope, length, options) => parallelForEach(scope, trickle(scope, length), scripted, options),
  async map(scope, length, options, values) {
    values.push(...(await parallelMap(scope, upTo(length), scripted, options)));
  },
  async stream(scope, length, options, values) {
    for await (const value of parallelStream(scope, upTo(length).values(), scripted, options)) {
      values.push(value);
      if (value % 5 === 0) await scope.yield();
    }
  },
};

/** Checks `rule` on generated loops and schedules, in which the `acts` happen at generated indices. */
function forAllLoops(acts, rule, faults?) {
  const loops = fc.record({
    form: fc.constantFrom(...Object.keys(FORMS)),
    length: fc.oneof(fc.nat(LONGEST), fc.constant(LONGEST)),
    threads: fc.integer({ min: 1, max: 4 }),
    script: fc.record(Object.fromEntries(['naps', ...acts].map((act) => [act, indices]))),
    schedule: schedules(),
  });
  const property = fc.asyncProperty(loops, async ({ form, length, threads, script, schedule }) => {
    const [counts, values] = [counters(length), []];
    const scenario = (scope) =>
      FORMS[form](scope, length, { data: { ...script, runs: counts } }, values).then(
        (result) => ({ result }),
        (error) => ({ error }),
      );
    const outcome = await simulate(scenario, { schedule, threads, faults });
    const ran = upTo(length).filter((index) => counts[index] > 0);
    expect(counts.filter((count) => count > 1)).toHaveLength(0);
    expect(values).toEqual(upTo(values.length));
    rule({ ...outcome, ...script, form, length, threads, ran, values, collects: form === 'map' || form === 'stream' });
  });
  return fc.assert(property, { numRuns: runs(200), seed: 1 });
}

const sumBelow = (length) => (length > 0 ? (length * (length - 1)) / 2 : undefined);

function expectAllOf({ form, ran, values, result, collects }, length) {
  expect(ran.slice(0, length)).toEqual(upTo(length));
  if (collects) expect(values).toHaveLength(length);
  if (form === 'range') expect(result.value).toBe(sumBelow(length));
}

test('each index runs exactly once, and results come in order', () =>
  forAllLoops([], (loop) => {
    expect(loop.error).toBeUndefined();
    expectAllOf(loop, loop.length);
    if (!loop.collects) expect(loop.result).toMatchObject({ isCompleted: true, breakIndex: undefined });
  }));

test('after a break all lower indices run, and the results end at the lowest one', () =>
  forAllLoops(['breaks'], (loop) => {
    const lowest = upTo(loop.length).find((index) => loop.breaks.includes(index));
    const length = lowest === undefined ? loop.length : lowest + 1;
    expect(loop.error).toBeUndefined();
    expectAllOf(loop, length);
    if (loop.threads === 1) expect(loop.ran).toHaveLength(length);
    if (!loop.collects) expect(loop.result).toMatchObject({ isCompleted: lowest === undefined, breakIndex: lowest });
  }));

test('a stop ends the loop without a fault, and as not completed', () =>
  forAllLoops(['stops'], ({ error, result, ran, stops, length, threads, collects }) => {
    const stoppers = ran.filter((index) => stops.includes(index));
    expect(error).toBeUndefined();
    expect(stoppers.length).toBeLessThanOrEqual(threads);
    if (stoppers.length === 0) expect(ran).toHaveLength(length);
    else if (threads === 1) expect(ran.at(-1)).toBe(stoppers[0]);
    if (!collects) expect(result.isCompleted).toBe(stoppers.length === 0);
  }));

test('every iteration that throws is in the AggregateError, with its index, and nothing else is', () =>
  forAllLoops(['throws', 'breaks', 'stops'], ({ error, ran, throws, threads }) => {
    const thrown = ran.filter((index) => throws.includes(index));
    expect(error?.indices ?? []).toEqual(thrown);
    expect(error?.errors.map(({ message }) => message) ?? []).toEqual(thrown.map((index) => `at ${index}`));
    expect(thrown.length).toBeLessThanOrEqual(threads);
  }));

test('under cancels a loop is whole or cancelled', () =>
  forAllLoops(
    [],
    (loop) => (loop.error ? expect(loop.error.code).toBe('ERR_CANCELLED') : expectAllOf(loop, loop.length)),
    { cancels: 2 },
  ));

test('under crashes a loop is whole or names the crashes', () =>
  forAllLoops(
    [],
    (loop) => {
      if (!loop.error) return expectAllOf(loop, loop.length);
      expect(new Set(loop.error.errors.map(({ code }) => code))).toEqual(new Set(['ERR_THREAD_CRASHED']));
      for (const index of loop.error.indices) expect(index).toBeLessThan(loop.length);
    },
    { crashes: 2 },
  ));

test('under cancels, crashes and faults together a loop ends, and completes only if it is whole', () =>
  forAllLoops(
    ['throws'],
    (loop) => {
      if (loop.error) expect(['AbortError', 'AggregateError']).toContain(loop.error.name);
      else expectAllOf(loop, loop.length);
    },
    { cancels: 1, crashes: 1 },
  ));

test('a reduction keeps the order of the indices on every schedule', async () => {
  const scenario = async (scope) => {
    const { value } = await parallelFor(scope, 0, 300, listed, { reduce: join });
    expect(value).toBe(`${upTo(300)},`);
  };
  await explore(scenario, { runs: runs(50) });
});

test('a source that throws the cancellation leaves the loop cancelled, not faulted', async () => {
  const scenario = async (scope) => {
    const parent = scope.run((ctx) => parallelForEach(ctx, trickle(ctx, Infinity), listed));
    await scope.sleep(10);
    parent.cancel();
    await parent.wait();
    expect(parent.state).toBe('cancelled');
  };
  await explore(scenario, { runs: runs(50), longestJob: 1 });
});

test('a loop waits for its items to close, but after a cancel only for a grace', async () => {
  const scenario = async (scope) => {
    const iterator = { next: async () => ({ value: 0 }), return: () => new Promise(() => {}) };
    const task = parallelForEach(scope, { [Symbol.asyncIterator]: () => iterator }, scripted, { data: { stops: [0] } });
    expect(await task.wait(60_000)).toBe(false);
    task.cancel();
    await task.wait();
    return [task.state, scope.now()];
  };
  expect(await simulate(scenario)).toEqual(['cancelled', 65_000]);
});

test('a cancel that strikes one sleeping chunk cancels the loop', async () => {
  const scenario = async (scope) => {
    const task = parallelFor(scope, 0, 4, scripted, { data: { naps: upTo(4) } });
    await task.wait();
    expect(task.state).not.toBe('faulted');
  };
  await explore(scenario, { runs: runs(200), faults: { cancels: 1 } });
});
