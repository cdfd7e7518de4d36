import { defineActor, spawn } from 'callboard';
import { checkLinearizable, ExplorationError, withLatency } from 'callboard/testing';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { failure } from '../support/dispatcher.ts';
import { node, ROOT } from '../support/process.ts';
import {
  blockingQueue,
  cache,
  counter,
  createLock,
  createStore,
  none,
  queue,
} from './fixtures/linearizable-objects.ts';

const few = { runs: 200 };
const callsOf = ({ trace }) => [...trace.matchAll(/lane \d calls (.*)/g)].map(([, call]) => call);
/** An object whose one method, `get`, yields and then does `action`. */
const getter = (action, model) => ({
  create: (scope) => ({ get: () => scope.yield().then(action) }),
  operations: { get: none },
  model: model && (() => ({ get: model })),
});
const throwing = (error) => () => {
  throw error;
};

describe.each(Object.entries({ counter, cache, queue, blockingQueue }))('the %s', (_name, make) => {
  test.for([1, 2, 3, 4, 5, 6])('is found broken in at most four calls, with seed %i', async (seed) => {
    const error = await failure(checkLinearizable(make(false), { seed }));
    expect(error).toBeInstanceOf(ExplorationError);
    expect(callsOf(error).length).toBeLessThanOrEqual(4);
  });

  test('passes once it is fixed', async () => {
    const { distinct, ...rest } = await checkLinearizable(make(true));
    expect(rest).toEqual({ runs: 2_000, complete: false, blindSpots: [] });
    expect(distinct).toBeGreaterThan(1_000);
  });
});

describe('a failure', () => {
  test('draws the simplest program in lanes, and says what the model gives', async () => {
    const { message, trace, replay } = await failure(checkLinearizable(counter(false)));
    expect(message).toContain('In the model, after add(1), add(1), read() returns 2. Here it returns 1.');
    expect(message).toContain(`

  lane 1               lane 2
  add(1)
  │                    add(1)
  └ returns nothing    │
                       └ returns nothing
  read() returns 1

${trace}

Repeat it with checkLinearizable(spec, { replay: '${replay}' }).`);
    expect(trace).toMatch(/is called at \S*linearizable-objects\.ts:\d+/);
  });

  test('has equal keys shrunk together', async () => {
    const calls = callsOf(await failure(checkLinearizable(cache(false))));
    expect(calls.sort()).toEqual(["get('     ')", "get('     ')", "set('     ', 0)"]);
  });

  test('is the same for the same seed, and repeats from its replay string, with its options', async () => {
    const search = () => failure(checkLinearizable(cache(false), { globals: true, seed: 7 }));
    const { replay, trace, message } = await search();
    expect((await search()).message).toBe(message);
    expect(await failure(checkLinearizable(cache(false), { replay }))).toMatchObject({ replay, trace });
    expect(await checkLinearizable(cache(true), { replay })).toMatchObject({ runs: 1 });
  });

  test('that needs more than four calls is found by the larger programs', async () => {
    const create = (scope) => {
      let count = 0;
      return withLatency(scope, { next: () => Math.min(++count, 6) });
    };
    const model = (_scope, _dispatcher, count = 0) => ({ next: () => ++count });
    const error = await failure(checkLinearizable({ create, model, operations: { next: none } }, few));
    expect(callsOf(error)).toHaveLength(7);
    expect(error.message).not.toContain('lane 2');
  });

  test('is found in code that awaits only plain promises', async () => {
    const create = (_scope, _dispatcher, count = 0) => ({ next: async () => (count = (await count) + 1) });
    expect(callsOf(await failure(checkLinearizable({ create, operations: { next: none } })))).toHaveLength(2);
  });

  test('of a lost wake-up is a deadlock', async () => {
    const { cause, message } = await failure(checkLinearizable(blockingQueue(false)));
    expect(cause.code).toBe('ERR_DEADLOCK');
    expect(message).toContain('after put(0), take() returns 0. Here it never returns.');
    expect(message).toContain('└ never returns');
  });

  test('that cuts a call short does not say that it never returns', async () => {
    const { message } = await failure(checkLinearizable(getter(() => new Promise(setImmediate))));
    expect(message).toMatch(/uses a real timer.*lane 1/s);
    expect(message).not.toContain('never returns');
  });

  test('of create has its error as the cause', async () => {
    const cause = new Error('No database.');
    const error = await failure(checkLinearizable({ create: throwing(cause), operations: { get: none } }));
    expect(error).toMatchObject({ code: 'ERR_EXPLORATION', cause });
  });
});

describe('results', () => {
  test('count as they were when they were returned, and arguments are new for each call', async () => {
    const log = (copy) => (scope) => {
      const items = [];
      const add = (list) => items.push(list.pop());
      return { add, all: () => copy(items), pause: () => scope.yield() };
    };
    const operations = { add: fc.tuple(fc.array(fc.nat(), { minLength: 1 })), all: none, pause: none };
    await checkLinearizable({ create: log((items) => items), model: log((items) => [...items]), operations }, few);
  });

  class Point {
    x = 1;
  }
  const cyclic = (n) => ((value) => Object.assign(value, { value }))({ n });
  const coded = (message, code) => throwing(Object.assign(new Error(message), { code }));

  test.for([
    ['an instance and a plain object', true, () => new Point(), () => ({ x: 1 })],
    ['equal cycles', true, () => cyclic(1), () => cyclic(1)],
    ['two functions', true, () => () => 1, () => () => 2],
    ['errors with one code', true, coded('a', 'E'), coded('b', 'E')],
    ['errors with two codes', false, coded('a', 'E'), coded('a', 'F')],
    ['errors with two messages', false, coded('a'), coded('b')],
    ['errors with two names', false, throwing(new TypeError('a')), throwing(new RangeError('a'))],
    ['a throw and a return', false, throwing(1), () => 1],
    ['unequal cycles', false, () => cyclic(1), () => cyclic(2)],
    ['unequal maps', false, () => new Map([[1, new Set([1])]]), () => new Map([[1, new Set([2])]])],
    ['unequal dates', false, () => new Date(1), () => new Date(2)],
    ['unequal buffers', false, () => Buffer.from('a'), () => Buffer.from('b')],
    ['unequal URLs', false, () => new URL('file:///a'), () => new URL('file:///b')],
  ])('%s are the same: %s', async ([, isSame, action, model]) => {
    const ending = await checkLinearizable(getter(action, model), { runs: 8 }).catch((error) => error);
    expect(ending.code).toBe(isSame ? undefined : 'ERR_EXPLORATION');
  });

  test('that are the object itself are the same', async () => {
    class Chain {
      id = Symbol();
      add() {
        return this;
      }
    }
    await checkLinearizable({ create: () => new Chain(), operations: { add: none } }, { runs: 8 });
  });
});

describe('the options of explore', () => {
  test('a call that a fault struck may or may not have taken effect, also if its error is wrapped', async () => {
    const create = (scope) => {
      const { add, read } = counter(true).create(scope);
      return { read, add: (n) => add(n).catch((cause) => Promise.reject(new Error('Not added.', { cause }))) };
    };
    const result = await checkLinearizable({ ...counter(true), create }, { runs: 400, faults: { calls: 2 } });
    expect(result.blindSpots).toEqual([]);
  });

  test('so may a call whose task was cancelled', async () => {
    const create = (scope, _dispatcher, count = 0) => ({
      next: () => scope.run((ctx) => ctx.yield().then(() => ++count)),
    });
    const result = await checkLinearizable({ create, operations: { next: none } }, { ...few, faults: { cancels: 1 } });
    expect(result.blindSpots).toEqual([]);
  });

  test('a retry after a lost reply is found', async () => {
    const create = (scope) => {
      const { add, read } = counter(true).create(scope);
      return { read, add: (n) => add(n).catch(() => add(n)) };
    };
    const { message, replay } = await failure(
      checkLinearizable({ ...counter(true), create }, { faults: { calls: 1 } }),
    );
    expect(message).toContain('after it took effect');
    await failure(checkLinearizable({ ...counter(true), create }, { replay }));
  });

  test('a result that depends on the time comes with a caveat, and passes when no time passes', async () => {
    const create = (scope) => {
      const [store, start] = [createStore(scope), Date.now()];
      return { isFresh: () => store.get('x').then(() => Date.now() - start < 1_000) };
    };
    const spec = { create, operations: { isFresh: none } };
    expect((await failure(checkLinearizable(spec, { globals: true }))).message).toMatch(/took \d+ ms of virtual time/);
    await checkLinearizable(spec, { ...few, globals: true, longestJob: 0 });
  });

  test.for(['random', 'pct', 'exhaustive'])('the strategy %s finds a race', async (strategy) => {
    expect(await failure(checkLinearizable(queue(false), { strategy, longestJob: 0 }))).toBeInstanceOf(
      ExplorationError,
    );
  });

  test('log hears each run, but not those of the model', async () => {
    const lines = [];
    await checkLinearizable(counter(true), { runs: 21, log: (line) => lines.push(line) });
    expect(lines.filter((line) => line.endsWith('scenario#1 starts'))).toHaveLength(21);
  });
});

describe('the object', () => {
  test('may be the asks of an actor', async () => {
    const actor = defineActor(import.meta.url, 'counter', (_input, ctx) => counter(false).create(ctx));
    const create = (scope) => spawn(scope, actor).ask;
    expect((await checkLinearizable({ ...counter(false), create }, few)).blindSpots).toEqual([]);
  });

  test('may be a proxy that answers to any name', async () => {
    const create = (scope) => new Proxy({}, { get: (_, name) => () => scope.yield().then(() => name) });
    expect((await checkLinearizable({ create, operations: { get: none } }, few)).blindSpots).toEqual([]);
  });

  test('may be made by an async function', async () => {
    const create = (scope) => scope.sleep(5).then(() => counter(true).create(scope));
    expect((await checkLinearizable({ ...counter(true), create }, few)).blindSpots).toEqual([]);
  });
});

describe('a blind spot', () => {
  class Secret {}
  const reentrant = (scope) => {
    const lock = createLock(true);
    return { get: () => lock(() => lock(() => 1)), pause: () => scope.yield() };
  };

  test.for([
    [/No two calls ever overlapped/, { create: () => ({ get: () => 1 }), operations: { get: none } }],
    [/only for plain promises/, { create: () => ({ get: async () => 1 }), operations: { get: none } }],
    [/No call of "get" returned. The last one throws Error: Oops\.$/, getter(throwing(new Error('Oops')))],
    [/No call of "get" returned. The last one never/, { create: reentrant, operations: { get: none, pause: none } }],
    [/"get" gives a Secret with no enumerable properties/, getter(() => new Secret())],
    [/"faults.calls" had nothing to strike/, getter(() => 1), { faults: { calls: 1 } }],
    [/stops after 200 schedules of a program/, counter(true), { strategy: 'exhaustive', runs: 250 }],
  ])('is told: %s', async ([sentence, spec, options]) => {
    const { blindSpots } = await checkLinearizable(spec, { ...few, ...options });
    expect(blindSpots).toEqual([expect.stringMatching(sentence)]);
  });
});

describe('bad input', () => {
  const { create, operations } = counter(true);

  test.for([
    [/"spec" must be an object/, undefined],
    [/"spec.create" must be a function/, { operations }],
    [/"spec.model" must be a function/, { create, operations, model: {} }],
    [/Unknown option "spec.runs"/, { create, operations, runs: 1 }],
    [/"spec.operations" must be an object that names a method/, { create }],
    [/"spec.operations" must be an object that names a method/, { create, operations: {} }],
    [/"spec.operations.read" must be a fast-check arbitrary/, { create, operations: { read: [] } }],
    [/"spec.operations.add" must generate arrays of arguments, but gave \d/, { create, operations: { add: fc.nat() } }],
    [/"runs" must be/, { create, operations }, { runs: 0 }],
    [/That is one for explore/, { create, operations }, { replay: '1~~1.2' }],
    [/that checkLinearizable found/, { create, operations }, { replay: 'read:1/|oops' }],
    [/that checkLinearizable found/, { create, operations }, { replay: 'read/|1~~' }],
    [/It calls "take", which is not in "operations"/, { create, operations }, { replay: 'take:1/|1~~' }],
    [/The arbitrary of "read" has changed/, { create, operations }, { replay: 'read:1:0:0/|1~~' }],
  ])('is refused at the call: %s', ([message, spec, options]) => {
    expect(() => checkLinearizable(spec, options)).toThrow(message);
  });

  test.for([
    [/names "nope", but "create" gave .* no such method/, { create, operations: { nope: none } }],
    [/names "add", but "create" gave undefined/, { create() {}, operations }],
    [/names "add", but "model" gave \{\}/, { create, operations, model: () => ({}) }],
    [/^The model failed.*: Oops/, { create, operations, model: throwing(new Error('Oops')) }],
  ])('is no finding: %s', async ([message, spec]) => {
    const error = await failure(checkLinearizable(spec));
    expect(error.message).toMatch(message);
    expect(error).not.toBeInstanceOf(ExplorationError);
  });

  test('a model that does not repeat itself is named as the cause', async () => {
    let count = 0;
    for (const action of [() => count++, () => Math.random()]) {
      const error = await failure(checkLinearizable(getter(action), { globals: true }));
      expect(error).toMatchObject({
        code: 'ERR_NONDETERMINISM',
        message: expect.stringContaining('not repeat itself'),
      });
    }
  });
});

test('the types follow from what create gives', async () => {
  const flags = '--ignoreConfig --noEmit --strict --skipLibCheck --module nodenext --target esnext --types node';
  const fixture = 'test/simulation/fixtures/linearizable-types.ts';
  const ended = await node(ROOT, 'node_modules/typescript/bin/tsc', ...flags.split(' '), fixture);
  expect(ended).toMatchObject({ code: 0, stdout: '' });
});
