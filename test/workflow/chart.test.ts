import { cpSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { fromJob } from 'callboard';
import { explore, schedules, simulate } from 'callboard/testing';
import { defineWorkflow, openEngine } from 'callboard/workflow';
import fc from 'fast-check';
import { describe, expect, test, vi } from 'vitest';
import {
  assign,
  cancel,
  createActor,
  createMachine,
  fromCallback,
  fromEventObservable,
  fromObservable,
  fromPromise,
  fromTransition,
  raise,
  SimulatedClock,
  sendParent,
  sendTo,
  setup,
  spawnChild,
  stopChild,
} from 'xstate';
import { application, folder, ROOT, start } from '../support/process.ts';
import { triple } from './fixtures/chart-jobs.js';

// XState's development build warns of each event for a stopped actor.
vi.spyOn(console, 'warn').mockImplementation(() => {});

const CRASHES = { runs: 30, faults: { crashes: 3 } };
/** Long enough for a run to be parked, so that whatever comes next finds it restored. */
const PARKED = 5_000;
const FINAL = { type: 'final' };
const never = () => new Promise(() => {});
const note = (entry) =>
  assign({ log: (args) => [...args.context.log, typeof entry === 'function' ? entry(args) : entry] });
/** A machine whose output is its log. */
const logging = (config, actors = {}) =>
  setup({ actors }).createMachine({ id: 'm', context: { log: [] }, output: ({ context }) => context.log, ...config });

async function begin(scope, machine, input = undefined) {
  const workflow = defineWorkflow('chart', machine);
  const engine = await openEngine(scope, { store: ':memory:charts', workflows: [workflow] });
  const run = await engine.start(workflow, input, { id: 'run' });
  const send = async (...events) => {
    for (const event of events) {
      await scope.sleep(PARKED);
      await engine.send('run', ...[event].flat());
    }
  };
  return { engine, run, send };
}

/** Sends the events to a parked run, and expects this result under every schedule of crashes. */
const expectResult = (machine, events, result) =>
  explore(async (scope) => {
    const { run, send } = await begin(scope, machine);
    await send(...events);
    expect(await run.result()).toEqual(result);
  }, CRASHES);

const failureOf = (machine, ...events) =>
  simulate(async (scope) => {
    const { run, send } = await begin(scope, machine);
    await send(...events);
    return run.result().then(expect.unreachable, async (error) => ({ error, state: await run.status() }));
  });

describe('timers', () => {
  test('an after of 10 s fires once, at 10 s, though no engine runs from 3 s to 5 s', () =>
    simulate(async (scope) => {
      const fired = [];
      const entry = () => fired.push(scope.now());
      const machine = createMachine({ initial: 'a', states: { a: { after: { 10000: 'b' } }, b: { entry } } });
      const { engine } = await begin(scope, machine);
      await scope.sleep(3_000);
      engine.crash();
      await engine.close();
      await scope.sleep(2_000);
      await begin(scope, machine);
      await scope.sleep(60_000);
      expect(fired).toEqual([10_000]);
    }));

  test('an after keeps its deadline when the process is killed', async () => {
    const program = `
      import { createDispatcher } from 'callboard';
      import { defineWorkflow, openEngine } from 'callboard/workflow';
      import { createMachine } from 'xstate';
      const wait = defineWorkflow('wait', createMachine({ initial: 'a', states: {
        a: { after: { 3000: 'b' } }, b: { type: 'final', entry: () => console.log('fired', Date.now()) } } }));
      const engine = await openEngine(createDispatcher(), { store: 'runs.db', workflows: [wait], lease: 500 });
      const run = await engine.start(wait, undefined, { id: 'run' });
      let info = await run.info();
      while (!info.chart || !(info.wakeAt || info.endedAt)) info = await run.info();
      console.log('due', Math.floor(info.wakeAt), '.');
      await run.result();
      console.log('ended', JSON.stringify((await run.history()).filter(({ kind }) => kind === 'sleep').length));
      await engine.close();`;
    const cwd = application({ 'main.js': program }, ['xstate']);
    const first = start(process.execPath, ['main.js'], { cwd });
    const due = Number((await first.printed(/due (\d+) \./))[1]);
    first.kill('SIGKILL');
    expect((await first.ended).stdout).not.toContain('fired');
    // A timer that began again would now be later by at least this much.
    await delay(500);
    const { stdout, ...rest } = await start(process.execPath, ['main.js'], { cwd }).ended;
    expect(rest).toMatchObject({ code: 0, stderr: '' });
    expect(stdout).toMatch(new RegExp(`due (${due}|NaN) `));
    expect(stdout.match(/fired|ended \d+/g)).toEqual(['fired', 'ended 1']);
    expect(Number(/fired (\d+)/.exec(stdout)[1])).toBeGreaterThanOrEqual(due - 1);
  });

  test('delayed raise and sendTo fire in order, unless cancelled', () => {
    const echo = createMachine({ on: { ping: { actions: sendParent({ type: 'pong' }) } } });
    const entry = [
      raise({ type: 'dropped' }, { delay: 20_000, id: 'x' }),
      raise({ type: 'end' }, { delay: 40_000 }),
      sendTo('echo', { type: 'ping' }, { delay: 30_000 }),
      raise({ type: 'early' }, { delay: 10_000 }),
    ];
    const on = { drop: { actions: cancel('x') }, end: 'b', '*': { actions: note(({ event }) => event.type) } };
    const a = { invoke: { id: 'echo', src: echo }, entry, on };
    return expectResult(logging({ initial: 'a', states: { a, b: FINAL } }), ['drop'], ['early', 'pong']);
  });

  test('a message that was sent before a deadline wins, however late an engine looks', () =>
    simulate(async (scope) => {
      const a = { after: { 10000: { target: 'b', actions: note('late') } }, on: { go: 'b' } };
      const machine = logging({ initial: 'a', states: { a, b: FINAL } });
      const { engine } = await begin(scope, machine);
      await scope.sleep(PARKED);
      await engine.close();
      await (await openEngine(scope, { store: ':memory:charts' })).send('run', 'go');
      await scope.sleep(60_000);
      expect(await (await begin(scope, machine)).run.result()).toEqual([]);
    }));
});

describe('steps', () => {
  test('a recorded promise never runs again, one in flight keeps its key, and a job is a step too', () =>
    explore(async (scope) => {
      const calls = [];
      const add = fromPromise(async ({ input, idempotencyKey }) => {
        calls.push({ input, idempotencyKey });
        await scope.yield();
        return input + 1;
      });
      const step = (src, target) => ({
        invoke: {
          src,
          input: ({ context }) => context.log.at(-1) ?? 0,
          onDone: { target, actions: note(({ event }) => event.output) },
          // A simulated crash may strike the job's thread instead of the engine.
          onError: { target: 'c', reenter: true },
        },
      });
      const states = { a: step(add, 'b'), b: step(add, 'c'), c: step(fromJob(triple), 'd'), d: FINAL };
      const { run } = await begin(scope, logging({ initial: 'a', states }));
      expect(await run.result()).toEqual([1, 2, 6]);
      expect(new Set(calls.map(({ input, idempotencyKey }) => `${input} ${idempotencyKey}`)).size).toBe(2);
      expect(new Set(calls.map(({ idempotencyKey }) => idempotencyKey)).size).toBe(2);
      expect(calls.map(({ input }) => input).join('')).toMatch(/^0+1+$/);
      expect((await run.history()).filter(({ kind, state }) => kind === 'step' && state === 'completed')).toHaveLength(
        3,
      );
    }, CRASHES));

  test('a recorded step is not repeated while the chart stays in its state', () =>
    simulate(async (scope) => {
      let calls = 0;
      const work = { invoke: { src: fromPromise(async () => ++calls) }, on: { go: 'b' } };
      const { engine, run, send } = await begin(scope, logging({ initial: 'a', states: { a: work, b: FINAL } }));
      await send('other');
      engine.crash();
      await send('go');
      await run.result();
      expect(calls).toBe(1);
    }));

  test.for(['leaving its state', 'cancelling the run'])('%s aborts a step', (how) =>
    simulate(async (scope) => {
      const signals = [];
      const src = fromPromise(({ signal }) => {
        signals.push(signal);
        return new Promise((_, reject) => signal.addEventListener('abort', () => reject(signal.reason)));
      });
      const states = { a: { invoke: { src, onError: 'c' }, on: { go: 'b' } }, b: {}, c: {} };
      const { run, send } = await begin(scope, logging({ initial: 'a', states }));
      await send('other');
      expect(signals.map(({ aborted }) => aborted)).toEqual([false]);
      await (how.startsWith('leaving') ? send('go') : run.cancel('no longer wanted'));
      await scope.sleep(PARKED);
      expect(signals.map(({ aborted }) => aborted)).toEqual([true]);
      const { state, chart } = await run.info();
      expect([state, chart.value]).toEqual(how.startsWith('leaving') ? ['running', 'b'] : ['cancelled', 'a']);
    }),
  );

  test('what a step sends to a ref is an event of its own, ahead of its result', () => {
    const src = fromPromise(async ({ input }) => input.parent.send({ type: 'progress' }));
    const a = {
      invoke: { src, input: ({ self }) => ({ parent: self }), onDone: { target: 'b', actions: note('done') } },
      on: { progress: { guard: ({ context }) => context.log.length === 0, actions: note('progress') } },
    };
    return expectResult(logging({ initial: 'a', states: { a, b: FINAL } }), [], ['progress', 'done']);
  });

  test('onError gets the error of a step, with its class and fields', () => {
    const src = fromPromise(() => Promise.reject(Object.assign(new RangeError('no'), { code: 7 })));
    const actions = note(({ event: { error } }) => [error instanceof RangeError, error.code]);
    const states = { a: { invoke: { src, onError: { target: 'b', actions } } }, b: FINAL };
    return expectResult(logging({ initial: 'a', states }), [], [[true, 7]]);
  });
});

describe('actions', () => {
  test('each runs at least once, in order, wherever a crash strikes', async () => {
    let repeats = 0;
    const scenario = async (scope) => {
      const ran = [];
      const act = (name) => () => ran.push(name);
      const a = { entry: act('a'), exit: act('b'), on: { go: { target: 'b', actions: act('c') } } };
      const { run, send } = await begin(
        scope,
        logging({ initial: 'a', states: { a, b: { ...FINAL, entry: act('d') } } }),
      );
      await send('go');
      await run.result();
      expect(ran.join('')).toMatch(/^a+(bcd)+$/);
      repeats += ran.length - 4;
    };
    await explore(scenario, { ...CRASHES, runs: 100 });
    expect(repeats).toBeGreaterThan(0);
  });

  test('an action runs after the commit of its transition', () =>
    simulate(async (scope) => {
      const seen = [];
      const entry = () => seen.push(run.info());
      const { run, send } = await begin(
        scope,
        logging({ initial: 'a', states: { a: { on: { go: 'b' } }, b: { entry } } }),
      );
      await send('go', 'other');
      expect((await Promise.all(seen)).map(({ chart }) => chart.value)).toEqual(['b']);
    }));

  test('what an action sends to a ref is not lost in a crash, nor are the actions that follow', () =>
    explore(
      async (scope) => {
        let ran = 0;
        const a = { entry: ({ self }) => self.send({ type: 'go' }), on: { go: 'b' } };
        const { run } = await begin(
          scope,
          logging({ initial: 'a', states: { a, b: { ...FINAL, entry: () => ran++ } } }),
        );
        await run.result();
        expect(ran).toBeGreaterThan(0);
      },
      { ...CRASHES, runs: 100 },
    ));
});

describe('children', () => {
  const counter = createMachine({
    context: ({ input }) => ({ count: input }),
    on: {
      add: { actions: assign({ count: ({ context }) => context.count + 1 }) },
      report: { actions: sendParent(({ context }) => ({ type: 'count', count: context.count })) },
    },
  });
  const counted = { count: { actions: note(({ event }) => event.count) }, end: '.b' };
  const open = { initial: 'a', states: { a: {}, b: FINAL } };

  test('three spawned children keep their state and respond, through two restores', () => {
    const toAll = (type) => ({ actions: [0, 1, 2].map((n) => sendTo(({ context }) => context.refs[n], { type })) });
    const context = ({ spawn }) => ({ log: [], refs: [10, 20, 30].map((input) => spawn('counter', { input })) });
    const on = { add: toAll('add'), report: toAll('report'), ...counted };
    return expectResult(logging({ ...open, context, on }, { counter }), ['add', 'add', 'report', 'end'], [12, 22, 32]);
  });

  test('children that spawnChild starts with no id all run', () => {
    const late = createMachine({
      context: ({ input }) => ({ input }),
      after: { 2000: { actions: sendParent(({ context }) => ({ type: 'count', count: context.input })) } },
    });
    const entry = [1, 2].map((input) => spawnChild('late', { input }));
    return expectResult(logging({ ...open, entry, on: counted }, { late }), ['end'], [1, 2]);
  });

  test('a ref is restored wherever it is kept and whichever actor it leads to', () => {
    const leaf = createMachine({
      context: ({ input }) => input,
      entry: sendTo(
        ({ context }) => context.top,
        ({ self }) => ({ type: 'hello', self }),
        { delay: 2_000 },
      ),
      on: { report: { actions: sendTo(({ context }) => context.top, { type: 'count', count: 1 }) } },
    });
    const middle = createMachine({
      context: ({ input }) => input,
      invoke: { src: leaf, input: ({ context }) => context },
    });
    const on = {
      hello: { actions: assign({ known: ({ event }) => new Map([['leaf', event.self]]) }) },
      report: { actions: sendTo(({ context }) => context.known.get('leaf'), { type: 'report' }) },
      ...counted,
    };
    const invoke = { src: middle, input: ({ self }) => ({ top: self }) };
    return expectResult(logging({ ...open, invoke, on }), ['report', 'end'], [1]);
  });

  test('a ref to a stopped child stays one: it takes no events, and can be stopped again', () => {
    const ref = ({ context }) => context.ref;
    const context = ({ spawn }) => ({ log: [], ref: spawn('counter', { input: 0 }) });
    const on = {
      stop: { actions: stopChild(ref) },
      poke: { actions: sendTo(ref, { type: 'count', count: 1 }) },
      ...counted,
    };
    return expectResult(logging({ ...open, context, on }, { counter }), ['stop', 'poke', 'stop', 'end'], []);
  });

  test('a machine from another copy of XState keeps its refs too', () => {
    const copy = folder();
    cpSync(join(ROOT, 'node_modules/xstate'), copy, { recursive: true });
    const other = createRequire(import.meta.url)(copy);
    expect(other.setup).not.toBe(setup);
    const entry = other.assign({ ref: ({ spawn }) => spawn('counter', { input: 4 }) });
    const on = { report: { actions: sendTo(({ context }) => context.ref, { type: 'report' }) }, ...counted };
    const machine = other.setup({ actors: { counter } }).createMachine(logging({ ...open, entry, on }).config);
    return expectResult(machine, ['report', 'end'], [4]);
  });

  test('a restore does not repeat onSnapshot', () => {
    const src = fromTransition((count) => count + 1, 0);
    const invoke = { id: 'sum', src, onSnapshot: { actions: note(({ event }) => event.snapshot.context) } };
    const on = { add: { actions: sendTo('sum', { type: 'add' }) }, end: '.b' };
    return expectResult(logging({ ...open, invoke, on }), ['add', 'other', 'end'], [0, 1]);
  });

  test('a chart is a child of a function, which gets its output and can cancel it', () =>
    explore(async (scope) => {
      const states = { a: { after: { 9000: 'b' } }, b: FINAL };
      const chart = defineWorkflow(
        'inner',
        logging({ context: ({ input }) => ({ log: input }), initial: 'a', states }),
      );
      const outer = defineWorkflow('outer', async (_, wf) =>
        wf.child(chart, await wf.child(chart, 1), { id: wf.id + 2 }),
      );
      const engine = await openEngine(scope, { store: ':memory:', workflows: [outer] });
      const [kept, dropped] = await Promise.all(['a', 'b'].map((id) => engine.start(outer, undefined, { id })));
      await scope.sleep(12_000);
      await dropped.cancel();
      expect(await kept.result()).toBe(1);
      await expect(dropped.result()).rejects.toMatchObject({ code: 'ERR_CANCELLED' });
      expect(await (await engine.get('b2')).status()).toBe('cancelled');
    }, CRASHES));
});

describe('faults', () => {
  test('a payload is the payload field of the event, and the fields of a plain one are spread', () => {
    const on = { a: { actions: note(({ event }) => event) }, end: '.b' };
    const events = [['a', 5n], ['a', { type: 'x', n: 1 }], 'a', 'end'];
    const log = [{ type: 'a', payload: 5n }, { type: 'a', n: 1, payload: { type: 'x', n: 1 } }, { type: 'a' }];
    return expectResult(logging({ initial: 'a', states: { a: {}, b: FINAL }, on }), events, log);
  });

  test.for(['step', 'action', 'assign'])('a throwing %s faults the run, and a retry goes on from there', (kind) =>
    simulate(async (scope) => {
      let [isBroken, before] = [true, 0];
      const risk = () => {
        if (isBroken) throw new Error('broken');
        return 'mended';
      };
      const risky = {
        step: { invoke: { src: fromPromise(async () => risk()), onDone: 'd' } },
        action: { entry: risk, always: 'd' },
        assign: { entry: note(risk), always: 'd' },
      };
      const a = { invoke: { src: fromPromise(async () => ++before), onDone: 'b' } };
      const states = { a, b: { on: { go: 'c' } }, c: risky[kind], d: FINAL };
      const { run, send } = await begin(scope, logging({ initial: 'a', states }));
      await send('go');
      await expect(run.result()).rejects.toThrow('broken');
      expect(await run.status()).toBe('faulted');
      isBroken = false;
      await run.retry();
      await run.result();
      expect([await run.status(), before]).toEqual(['completed', 1]);
    }),
  );

  const idle = createMachine({});
  test.for([
    ['a function in its context', assign({ log: () => never }), /cannot be stored at .*context\.log/],
    ['an inline spawn', spawnChild(idle, { id: 'x' }), /spawned "x" from inline logic/],
    ['an inline callback', spawnChild(fromCallback(never), { id: 'x' }), /"x" is a callback/],
    ['one id twice', [1, 2].map(() => spawnChild('idle', { id: 'x' })), /two running children with the id "x"/],
  ])('a chart that comes to have %s faults with the reason', async ([, actions, reason]) => {
    const { error, state } = await failureOf(logging({ on: { go: { actions } } }, { idle }), 'go');
    expect([state, error.message]).toEqual(['faulted', expect.stringMatching(reason)]);
  });

  const nested = createMachine({ id: 'n', invoke: { src: fromCallback(never) } });
  test.for([
    ['a callback', logging({ invoke: { src: fromCallback(never) } }), 'what "m" invokes is a callback'],
    ['an observable', logging({}, { feed: fromObservable(never) }), 'the actor "feed" is a callback or an observable'],
    ['an event observable', logging({}, { feed: fromEventObservable(never) }), 'the actor "feed"'],
    ['a callback in a child', logging({}, { nested }), 'what "n" invokes'],
    ['a missing actor', logging({ invoke: { src: 'lost' } }), '"lost", which the machine does not provide'],
  ])('a machine with %s is refused when it is defined', ([, machine, reason]) => {
    expect(() => defineWorkflow('chart', machine)).toThrow(reason);
  });

  const version = ({ state = 'a', inner = 'x', ms = 60_000, name = 'child', more = {} }) => {
    const child = createMachine({ initial: inner, states: { [inner]: {} } });
    const states = { [state]: { after: { [ms]: 'b', ...more } }, b: FINAL };
    return logging({ entry: spawnChild(name, { id: 'c' }), initial: state, states }, { [name]: child });
  };
  test.for([
    ['a renamed state', { state: 'z' }],
    ['a renamed state in a child', { inner: 'z' }],
    ['a renamed actor', { name: 'z' }],
    ['another delay', { ms: 70_000 }],
    ['a new delay', { more: { 1: 'b' } }],
  ])('a run that meets %s is kept, and resumes with the old machine', ([, change]) =>
    simulate(async (scope) => {
      const first = await begin(scope, version({}));
      await scope.sleep(PARKED);
      await first.engine.close();
      const { engine, run } = await begin(scope, version(change));
      await expect(run.result()).rejects.toMatchObject({ code: 'ERR_NONDETERMINISM' });
      expect(await run.status()).toBe('running');
      await engine.close();
      expect(await (await begin(scope, version({}))).run.result()).toEqual([]);
    }),
  );
});

/** Nested, parallel and history states, a child with timers, and delayed events. Actions write to `ran`. */
function player(ran) {
  const mark = (name) => [note(name), ({ context }) => ran.push(`${name} ${context.log.length}`)];
  const child = createMachine({
    context: ({ input }) => ({ born: input, pokes: 0 }),
    initial: 'idle',
    states: {
      idle: { on: { poke: 'busy' } },
      busy: {
        entry: [
          assign({ pokes: ({ context }) => context.pokes + 1 }),
          ({ context }) => ran.push(`child ${context.born} ${context.pokes}`),
        ],
        after: {
          2310: [
            { guard: ({ context }) => context.pokes > 1, target: 'spent' },
            { target: 'idle', actions: sendParent({ type: 'next' }) },
          ],
        },
      },
      spent: FINAL,
    },
    output: ({ context }) => context.pokes,
  });
  const track = {
    initial: 'one',
    states: {
      one: { entry: mark('one'), on: { next: 'two' } },
      two: {
        initial: 'slow',
        states: { slow: { after: { 3101: 'fast' } }, fast: { entry: mark('fast') } },
        on: { next: 'one' },
      },
    },
  };
  const helper = {
    invoke: { id: 'child', src: child, input: ({ context }) => context.log.length, onDone: { actions: mark('spent') } },
    on: { poke: { actions: [sendTo('child', { type: 'poke' }), ...mark('poked')] } },
  };
  return logging({
    initial: 'on',
    states: {
      on: {
        type: 'parallel',
        states: { track, helper, deep: { type: 'history', history: 'deep' }, shallow: { type: 'history' } },
        on: { pause: 'off' },
      },
      off: { entry: mark('off'), on: { pause: 'on.deep', next: 'on.shallow' } },
      end: FINAL,
    },
    on: {
      arm: { actions: [cancel('alarm'), raise({ type: 'pause' }, { delay: 4_003, id: 'alarm' })] },
      disarm: { actions: cancel('alarm') },
      end: '.end',
    },
  });
}

test('under crashes, a durable run ends like the same machine under createActor, with the same actions', () => {
  const event = fc.tuple(
    fc.constantFrom(1_000, 2_000, 5_000),
    fc.constantFrom('next', 'poke', 'pause', 'arm', 'disarm'),
  );
  const property = fc.asyncProperty(
    fc.array(event, { maxLength: 16, size: 'max' }),
    schedules(),
    async (some, schedule) => {
      const events = [...some, [20_000, 'end']];
      const [expected, ran, clock] = [[], [], new SimulatedClock()];
      const plain = createActor(player(expected), { clock }).start();
      for (const [pause, type] of events) {
        for (let ms = 0; ms < pause; ms++) clock.increment(1);
        plain.send({ type });
      }
      const scenario = async (scope) => {
        const { engine, run } = await begin(scope, player(ran));
        for (const [pause, type] of events) {
          await scope.sleep(pause);
          await engine.send('run', type);
        }
        return run.result();
      };
      expect(await simulate(scenario, { schedule, faults: { crashes: 4 } })).toEqual(plain.getSnapshot().output);
      expect([...new Set(ran)]).toEqual(expected);
    },
  );
  return fc.assert(property, { seed: 1, numRuns: 60 });
});
