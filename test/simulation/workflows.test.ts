import { randomUUID } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { setTimeout as delay } from 'node:timers/promises';
import { all, race } from 'callboard';
import { explore, simulate } from 'callboard/testing';
import { defineWorkflow, openEngine } from 'callboard/workflow';
import fc from 'fast-check';
import { describe, expect, test, vi } from 'vitest';
import { assign, createMachine, fromPromise, raise, setup } from 'xstate';
import { failure } from '../support/dispatcher.ts';
import { runs } from '../support/runs.ts';
import '../support/warnings.ts';

const SOURCE = readFileSync(new URL(import.meta.url), 'utf8').split('\n');
const GLOBALS = { globals: true };

/** How a report names the line of this file that ends with this mark. */
function at(mark) {
  const line = SOURCE.findIndex((text) => text.endsWith(`// ${mark}`)) + 1;
  return ` at test/simulation/workflows.test.ts:${line}`;
}

const engineOf = (scope, workflows, options = {}) =>
  openEngine(scope, { store: ':memory:shared', workflows, ...options }); // open

/** A scenario that starts run "a", sends it these messages and waits for its result. */
function running(workflow, types = [], options = {}) {
  return async (scope) => {
    const engine = await engineOf(scope, [workflow], options);
    const run = await engine.start(workflow, undefined, { id: 'a' }); // start
    for (const type of types) {
      await scope.sleep(10);
      await engine.send('a', type); // send
    }
    return run.result();
  };
}

/** The trace of the calm schedule, without times and the numbers of tasks. */
async function traceOf(scenario) {
  const lines = [];
  await simulate(scenario, { log: (line) => lines.push(line.replace(/^ *[\d.]+ ms {2}|#\d+/g, '')) });
  return lines;
}

const misspelt = defineWorkflow('misspelt', async (_, wf) => {
  await wf.receive('note');
  await wf.receive('aprove'); // aprove
});

describe('a trace', () => {
  test('shows the sends, receives, timeouts, commits and waits of a run, with their lines', async () => {
    const order = defineWorkflow('order', async (_, wf) => {
      await wf.step('reserve', () => 1); // reserve
      await wf.receive('approve'); // approve
      await wf.receive('pay', { timeout: 5_000 }).catch(() => {}); // pay
      await wf.sleep(100); // sleep
    });
    expect(await traceOf(running(order, ['approve']))).toEqual([
      'scenario starts',
      `engine opens${at('open')}`,
      `scenario starts run "a" of "order"${at('start')}`,
      'engine claims run "a"',
      expect.stringMatching(/^scenario sleeps at/),
      `run "a" waits for step "reserve"${at('reserve')}`,
      'reserve is attempt 1 for run "a"',
      'reserve starts',
      'reserve completes',
      'run "a" commits step "reserve" as completed',
      `run "a" waits for a message "approve"${at('approve')}`,
      'run "a" is parked until it has mail',
      'scenario wakes',
      `scenario sends "approve" to run "a"${at('send')}`,
      'run "a" has "approve" in its inbox',
      'engine claims run "a"',
      'run "a" receives "approve"',
      `run "a" waits for a message "pay" within 5000 ms${at('pay')}`,
      'run "a" is parked for up to 5000 ms',
      'engine claims run "a"',
      'run "a" times out waiting for "pay"',
      `run "a" waits for a sleep of 100 ms${at('sleep')}`,
      'run "a" wakes',
      'run "a" completes',
      'scenario completes',
    ]);
  });

  test('shows after a crash only the waits that are left', async () => {
    const lines = await traceOf(async (scope) => {
      const engine = await engineOf(scope, [misspelt]);
      await engine.start(misspelt, undefined, { id: 'a' });
      await engine.send('a', 'note');
      await scope.sleep(10);
      engine.crash();
      await engine.send('a', 'other');
      await scope.sleep(10);
    });
    expect(lines.slice(lines.indexOf('run "a" replays its history')).filter((line) => /^run/.test(line))).toEqual([
      'run "a" replays its history',
      `run "a" waits for a message "aprove"${at('aprove')}`,
      'run "a" is parked until it has mail',
    ]);
  });

  test("shows a crash in a step, and nothing of the engine's own tasks", async () => {
    const slow = defineWorkflow('slow', (_, wf) => wf.step('work', (ctx) => ctx.sleep(20)));
    const lines = await traceOf(async (scope) => {
      const engine = await engineOf(scope, [slow]);
      const run = await engine.start(slow, undefined, { id: 'a' });
      await scope.sleep(10);
      engine.crash();
      await run.result();
    });
    expect(lines).toContain('run "a" is dropped: its engine crashed.');
    expect(lines.filter((line) => /^(slow a|close)/.test(line))).toEqual([]);
  });

  test('shows children, undos and faults', async () => {
    const child = defineWorkflow('child', () => Promise.reject(new Error('no stock')));
    const parent = defineWorkflow('parent', async (_, wf) => {
      await wf.step('charge', () => 1, { undo() {} });
      await wf.child(child, undefined, { id: 'b' }); // child
    });
    expect(await traceOf((scope) => failure(running(parent)(scope)))).toEqual(
      expect.arrayContaining([
        `run "a" waits for child "child"${at('child')}`,
        'run "a" starts run "b" of "child"',
        'run "b" faults: no stock',
        'run "a" commits undo "charge" as completed',
        'run "a" faults: no stock',
      ]),
    );
  });

  test("shows a statechart's states, messages and timers", async () => {
    const states = { open: { on: { submit: 'held' } }, held: { after: { 50: 'done' } }, done: { type: 'final' } };
    const chart = defineWorkflow('chart', createMachine({ id: 'm', initial: 'open', states }));
    expect((await traceOf(running(chart, ['submit']))).filter((line) => /^run/.test(line))).toEqual([
      'run "a" is in state "open", and waits for a message "submit"',
      'run "a" is parked until it has mail',
      'run "a" has "submit" in its inbox',
      'run "a" is in state "open", and waits for a message "submit"',
      'run "a" receives "submit"',
      'run "a" is in state "held", and waits for the timer "xstate.after.50.m.held"',
      'run "a" wakes for "xstate.after.50.m.held"',
      'run "a" completes',
    ]);
  });

  test('does not say that a parked run completes, even with the least detail', async () => {
    let count = 0;
    const { message, trace } = await failure(
      explore(async (scope) => {
        await (await engineOf(scope, [misspelt])).start(misspelt, undefined, { id: 'a' });
        await scope.sleep(10);
        if (count++ === 0) throw new Error('once');
      }),
    );
    expect(message).toMatch(/not when that schedule was repeated/);
    expect(trace).not.toMatch(/completes|engine/);
  });
});

describe('a deadlock', () => {
  const UNREAD = 'It has been sent "approve", which it has not received';
  const SCENARIO = '  scenario#1 waits for the result of run "a"';
  const reportOf = ({ message }) => message.split('\n').slice(1);

  test.for([
    ['cached', {}],
    ['not cached', { cache: 0 }],
  ])('names a run that is %s, its wait and its unread message', async ([, options]) => {
    const scenario = running(misspelt, ['note', 'approve'], options);
    const wait = '  run "a" of "misspelt" waits for a message "aprove"';
    const { cause, trace } = await failure(explore(scenario));
    expect(reportOf(cause)).toEqual([`${wait}${at('aprove')}. ${UNREAD}`, SCENARIO]);
    expect(trace).not.toMatch(/completes|close/);
    expect(reportOf(await failure(simulate(scenario)))).toEqual([`${wait}. ${UNREAD}`, SCENARIO]);
  });

  test('names the run once, whichever engine had it last, and whatever crashed or was evicted', async () => {
    const scenario = async (scope) => {
      await engineOf(scope, [misspelt]);
      await running(misspelt, ['note', 'approve'])(scope);
    };
    for (let seed = 0; seed < 50; seed++) {
      const error = await failure(simulate(scenario, { seed, latency: 20, faults: { crashes: 2 } }));
      expect(reportOf(error)).toEqual([`  run "a" of "misspelt" waits for a message "aprove". ${UNREAD}`, SCENARIO]);
    }
  });

  test("names a statechart's state, and the message that it dropped", async () => {
    const states = { open: { on: { aprove: 'done' } }, done: { type: 'final' } };
    const chart = defineWorkflow('chart', createMachine({ initial: 'open', states }));
    expect(reportOf(await failure(simulate(running(chart, ['approve', 'approve']))))).toEqual([
      '  run "a" of "chart" is in state "open", and waits for a message "aprove". It has been sent "approve", which it has dropped',
      SCENARIO,
    ]);
  });

  test('names a run whose workflow no engine has', async () => {
    const scenario = async (scope) => {
      const other = await engineOf(scope, [misspelt]);
      await other.close();
      const engine = await engineOf(scope, []);
      const run = await engine.start({ name: 'misspelt', version: 1 }, undefined, { id: 'a' });
      await engine.send('a', 'approve');
      await run.result();
    };
    expect(reportOf(await failure(simulate(scenario)))).toEqual([
      `  run "a" of "misspelt" waits for an engine: none that is open runs version 1 of that workflow. ${UNREAD}`,
      SCENARIO,
    ]);
  });

  test('names a step that hangs, and a run that has no room, but none that has ended', async () => {
    const hang = defineWorkflow('hang', (isStuck, wf) => wf.step('call', () => isStuck && new Promise(() => {})));
    const scenario = async (scope) => {
      const engine = await engineOf(scope, [hang], { concurrency: 1 });
      await (await engine.start(hang, false)).result();
      await engine.start(hang, true, { id: 'b' });
      await scope.sleep(10);
      await (await engine.start(hang, true, { id: 'a' })).result();
    };
    expect(reportOf(await failure(simulate(scenario))).slice(0, 4)).toEqual([
      '  run "b" of "hang" waits for step "call"',
      '  run "a" of "hang" is due, and waits for an engine to have room',
      SCENARIO,
      expect.stringMatching(/call#\d+ waits for a promise that is not a task/),
    ]);
  });
});

describe('S4: with globals', () => {
  const READINGS = {
    now: () => Date.now(), // now
    date: () => new Date(), // date
    performance: () => performance.now(), // performance
    hrtime: () => process.hrtime(), // hrtime
    bigint: () => process.hrtime.bigint(), // bigint
    random: () => Math.random(), // random
    uuid: () => randomUUID(), // uuid
    webUuid: () => crypto.randomUUID(), // webUuid
    timeout: () => void setTimeout(() => {}, 5), // timeout
    immediate: () => void setImmediate(() => {}), // immediate
    delay: () => void delay(5), // delay
  };
  const NAMES = Object.keys(READINGS);

  async function expectAlarm(scenario, name, options = {}) {
    const { cause } = await failure(explore(scenario, { ...GLOBALS, runs: 5, ...options }));
    expect(cause).toMatchObject({ code: 'ERR_NONDETERMINISM', message: expect.stringContaining(`${at(name)},`) });
    return cause;
  }

  test.for(NAMES)('a body fails for %s, though it catches errors', async (name) => {
    const careless = defineWorkflow('careless', () => {
      try {
        READINGS[name]();
      } catch {}
    });
    expect((await expectAlarm(running(careless), name)).message).toMatch(/^The body of run "a" of "careless"/);
  });

  test('a body that awaits a global timer fails', async () => {
    const sleepy = defineWorkflow('sleepy', () => new Promise((resolve) => setTimeout(resolve, 5))); // sleepy
    await expectAlarm(running(sleepy), 'sleepy');
  });

  /** Each makes a reading, somewhere. */
  const IN_BODY = {
    plainly: (_, read) => read(),
    afterAwait: async (_, read) => {
      await null;
      read();
    },
    afterStep: async (wf, read) => {
      await wf.step('before', () => 1);
      read();
    },
    inThen: (wf, read) => wf.sleep(2_000).then(read),
    inCatch: (wf, read) => wf.receive('never', { timeout: 5 }).catch(read),
    inGenerator: async (wf, read) => {
      async function* items() {
        yield await race([wf.sleep(1), wf.sleep(2)]);
        yield read();
      }
      for await (const _ of items());
    },
  };
  const IN_STEP = {
    step: (wf, read, name) => wf.step(name, read),
    lateInStep: (wf, read, name) => wf.step(name, (ctx) => ctx.yield().then(read)),
    retried: (wf, read, name) =>
      wf.step(name, ({ attempt }) => attempt > 1 || Promise.reject(new Error('again')), {
        retry: { attempts: 2, when: () => [read()].length > 0 },
      }),
    undo: (wf, read, name) => wf.step(name, () => 1, { undo: read }),
    own: (wf) => [wf.now(), wf.random(), new Date(wf.now())],
  };

  test('a random body fails if and only if it makes a reading outside its steps', async () => {
    const partIn = (places) => fc.tuple(fc.constantFrom(...Object.keys(places)), fc.constantFrom(...NAMES));
    const bodies = fc.record({
      stages: fc.array(fc.array(partIn(IN_STEP), { minLength: 1, maxLength: 3 }), { minLength: 1, maxLength: 3 }),
      culprit: fc.option(partIn(IN_BODY), { freq: 2 }),
      position: fc.nat(),
      seed: fc.nat(),
    });
    const property = fc.asyncProperty(bodies, async ({ stages, culprit, position, seed }) => {
      const plan = stages.map((parts, index) =>
        culprit && index === position % stages.length ? [...parts, culprit] : parts,
      );
      const random = defineWorkflow('random', async (_, wf) => {
        const perform = ([place, name], path) => (IN_STEP[place] ?? IN_BODY[place])(wf, READINGS[name], path);
        for (const [i, parts] of plan.entries()) await Promise.all(parts.map((part, j) => perform(part, `${i}.${j}`)));
        throw new Error('so that the undos run');
      });
      // Two runs and a bystander, so that other code runs while a body does.
      const scenario = async (scope) => {
        const engine = await engineOf(scope, [random]);
        const started = await Promise.all([engine.start(random), engine.start(random)]);
        const errors = await Promise.all(started.map((run) => failure(run.result()).finally(READINGS.now)));
        expect(errors.map(({ message }) => message)).toEqual(['so that the undos run', 'so that the undos run']);
      };
      const options = { seed, faults: { crashes: 1 } };
      if (culprit) await expectAlarm(scenario, culprit[1], options);
      else await explore(scenario, { ...GLOBALS, runs: 5, ...options });
    });
    await fc.assert(property, { seed: 1, numRuns: runs(50) });
  });

  test('code that a body has only woken, and its console, may read the clock', async () => {
    const log = vi.spyOn(console, 'log').mockImplementation(READINGS.now);
    const scenario = async (scope) => {
      let wake;
      const woken = new Promise((resolve) => (wake = resolve)).then(READINGS.now);
      await running(defineWorkflow('chatty', () => wake(console.log('hello'))))(scope);
      await woken;
    };
    await simulate(scenario, GLOBALS).finally(() => log.mockRestore());
  });

  const chartOf = (transition, rest = {}) =>
    defineWorkflow(
      'chart',
      createMachine({
        initial: 'open',
        states: { open: { on: { go: { target: 'done', ...transition } } }, done: { type: 'final' } },
        ...rest,
      }),
    );

  test.for([
    ['guard', chartOf({ guard: () => READINGS.random() < 2 }), 'random'],
    ['assign', chartOf({ actions: assign({ at: READINGS.now }) }), 'now'],
    ['first context', chartOf({}, { context: () => ({ id: READINGS.uuid() }) }), 'uuid'],
  ])('a statechart fails for a reading in its %s', async ([, chart, name]) => {
    expect((await expectAlarm(running(chart, ['go']), name)).message).toMatch(/^A transition of run "a" of "chart"/);
  });

  test("a statechart's actions, promises, delays and children give no alarm", async () => {
    const readAll = () => void NAMES.map((name) => READINGS[name]());
    const broken = createMachine({ entry: assign(() => JSON.parse('{')) });
    const machine = setup({ actors: { read: fromPromise(async () => readAll()), broken } }).createMachine({
      initial: 'a',
      states: {
        a: { entry: [readAll, raise({ type: 'next' }, { delay: 5 })], on: { next: 'b' } },
        b: { invoke: { src: 'read', onDone: 'c' } },
        c: { after: { 5000: 'd' } },
        d: { invoke: { src: 'broken', onError: 'e' } },
        e: { type: 'final' },
      },
    });
    await explore(running(defineWorkflow('chart', machine)), { ...GLOBALS, runs: 50, faults: { crashes: 2 } });
  });

  test.for([0, 300])('wf.now() agrees with Date.now() in a step, with a latency of %i', async (latency) => {
    const clocks = defineWorkflow('clocks', async (_, wf) => {
      const before = wf.now();
      return [before, await wf.step('read', () => Date.now()), wf.now()];
    });
    const scenario = async (scope) => {
      const [before, read, after] = await running(clocks)(scope);
      expect([before <= read, read <= after, after - before <= 4 * latency]).toEqual([true, true, true]);
    };
    await explore(scenario, { ...GLOBALS, latency, runs: 300 });
  });

  test('a cron schedule ticks by the virtual date', async () => {
    const workflow = defineWorkflow('nightly', (_, wf) => wf.step('read', () => new Date().toISOString()));
    const scenario = async (scope) => {
      const engine = await engineOf(scope, [], { schedules: [{ name: 'n', cron: '0 3 * * *', workflow }] });
      await delay(2 * 86_400_000);
      return Promise.all((await engine.list()).map(async ({ id }) => [id, await (await engine.get(id)).result()]));
    };
    const ticks = ['2030-01-02T03:00:00.000Z', '2030-01-01T03:00:00.000Z'];
    expect(await simulate(scenario, GLOBALS)).toEqual(ticks.map((tick) => [`n@${tick}`, tick]));
  });
});

describe('a search', () => {
  const patient = defineWorkflow('patient', (_, wf) => wf.receive('approve', { timeout: 500 }).catch(() => 'late'));
  const approving = async (scope) => {
    const engine = await engineOf(scope, [patient]);
    const run = await engine.start(patient);
    await scope.sleep(10);
    await engine.send(run.id, 'approve').catch(() => {});
    return run.result();
  };

  test("has a blind spot for a receive's timeout that never passed, and none once latency lets it", async () => {
    expect((await explore(approving, { runs: 20, latency: 10 })).blindSpots).toEqual([
      expect.stringContaining('The timeout of wf.receive("approve") in "patient" (500 ms) never passed'),
    ]);
    const results = new Set();
    const { blindSpots } = await explore(async (scope) => results.add(await approving(scope)), { latency: 1_000 });
    expect([blindSpots, results]).toEqual([[], new Set([undefined, 'late'])]);
  });

  test("makes a store's call take up to `latency`", async () => {
    const spans = [];
    const scenario = async (scope) => {
      const engine = await engineOf(scope, []);
      await scope.sleep(1_000);
      const before = scope.now();
      await engine.list();
      spans.push(scope.now() - before);
    };
    await explore(scenario, { latency: 100, runs: 50 });
    expect([Math.min(...spans), Math.max(...spans)]).toEqual([0, 100]);
  });

  test('passes a correct workflow with latency, crashes, globals and two engines, and has no blind spot', async () => {
    const scenario = async (scope) => {
      const charges = new Set();
      const ship = defineWorkflow('ship', (_, wf) => wf.sleep(3_000).then(() => 'shipped'));
      const order = defineWorkflow('order', async (_, wf) => {
        await wf.step('charge', ({ idempotencyKey }) => delay(20).then(() => void charges.add(idempotencyKey)));
        const [approval] = await all([wf.receive('approve'), wf.sleep(200)]);
        return [approval, await wf.child(ship, undefined)];
      });
      const schedules = [{ name: 'yearly', cron: '0 0 1 6 *', workflow: ship }];
      const engines = [await engineOf(scope, [order], { schedules }), await engineOf(scope, [order])];
      const started = await Promise.all(engines.map((engine) => engine.start(order)));
      for (const { id } of started) await engines[0].send(id, 'approve', id);
      for (const run of started) expect(await run.result()).toEqual([run.id, 'shipped']);
      expect(charges.size).toBe(2);
      for (const engine of engines) await engine.close();
    };
    const options = { ...GLOBALS, latency: 10_000, faults: { crashes: 3 }, runs: runs(100) };
    expect((await explore(scenario, options)).blindSpots).toEqual([]);
  });
});
