import { spawnSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { simulate } from 'callboard/testing';
import { defineWorkflow, openEngine } from 'callboard/workflow';
import { describe, expect, test } from 'vitest';
import { failure } from '../support/dispatcher.ts';
import { count } from '../support/jobs.js';
import { begin, DAY, despiteCrashes, engineOf, fail, HOUR, linesOf, resultOf } from '../support/workflows.ts';

const same = defineWorkflow('same', (input) => input);

describe('runs', () => {
  test('the same id gives the same run, and is refused for another workflow', () =>
    simulate(async (scope) => {
      const other = defineWorkflow('other', () => {});
      const engine = await engineOf(scope, [same, other]);
      const started = await Promise.all([1, 2].map((n) => engine.start(same, n, { id: 'x' })));
      expect(await Promise.all(started.map((run) => run.result()))).toEqual([1, 1]);
      expect((await failure(engine.start(other, undefined, { id: 'x' }))).code).toBe('ERR_RUN_CONFLICT');
    }));

  test('an unknown workflow, an unknown run and an ended run each have their error', () =>
    simulate(async (scope) => {
      const { engine, run } = await begin(scope, () => {});
      await run.result();
      const calls = [engine.start(same, 1), engine.start('nope'), engine.send('nope', 'a'), engine.send('run', 'a')];
      const codes = (await Promise.all(calls.map(failure))).map(({ code }) => code);
      expect(codes).toEqual(['ERR_UNKNOWN_WORKFLOW', 'ERR_UNKNOWN_WORKFLOW', 'ERR_UNKNOWN_RUN', 'ERR_CLOSED']);
      expect(await engine.get('nope')).toBeUndefined();
    }));

  test('status, info and history tell where a run is', () =>
    simulate(async (scope) => {
      const { run } = await begin(scope, (n, wf) => wf.sleep(DAY).then(() => wf.step('a', () => n + 1)), 1);
      await scope.sleep(HOUR);
      expect(await run.status()).toBe('running');
      expect(await run.info()).toMatchObject({
        workflow: 'flow',
        version: 1,
        input: 1,
        wakeAt: DAY,
        endedAt: undefined,
      });
      await run.result();
      expect(await run.info()).toMatchObject({ state: 'completed', result: 2, error: undefined, endedAt: DAY });
      expect(await run.history()).toEqual([
        { kind: 'sleep', name: 'sleep', state: 'completed', value: undefined, startedAt: 0, endedAt: DAY },
        { kind: 'step', name: 'a', state: 'completed', value: 2, startedAt: DAY, endedAt: DAY },
      ]);
    }));

  test('list filters, and pages from the newest', () =>
    simulate(async (scope) => {
      const broken = defineWorkflow('broken', fail('no'));
      const engine = await engineOf(scope, [same, broken]);
      for (const id of 'abc') await engine.start(same, 0, { id });
      await scope.sleep(1);
      await failure((await engine.start(broken, 0, { id: '0' })).result());
      const ids = async (options) => (await engine.list(options)).map(({ id }) => id).join('');
      const after = (await engine.list({ limit: 2 })).at(-1);
      const filters = [undefined, { after }, { state: 'faulted' }, { workflow: 'same', limit: 2 }];
      expect(await Promise.all(filters.map(ids))).toEqual(['0cba', 'ba', '0', 'cb']);
    }));

  test('prune deletes all the runs that ended long enough ago, and no other', () =>
    simulate(async (scope) => {
      const nap = defineWorkflow('nap', (ms, wf) => ms && wf.sleep(ms));
      const engine = await engineOf(scope, [nap]);
      const [old] = await Promise.all([...Array(501).fill(0), DAY, 9 * DAY].map((ms) => engine.start(nap, ms)));
      await scope.sleep(DAY + HOUR);
      expect([await engine.prune({ olderThan: Infinity }), await engine.prune({ olderThan: DAY })]).toEqual([0, 501]);
      expect(await engine.list()).toHaveLength(2);
      for (const method of ['result', 'status', 'history', 'cancel'])
        expect((await failure(old[method]())).code).toBe('ERR_UNKNOWN_RUN');
    }));

  test('no more than "concurrency" runs are in progress, and those that wait long do not count', () =>
    simulate(async (scope) => {
      const work = defineWorkflow('work', (_, wf) => wf.sleep(DAY).then(() => wf.step('a', (ctx) => ctx.sleep(HOUR))));
      const engine = await engineOf(scope, [work], { concurrency: 2 });
      await Promise.all(Array.from({ length: 6 }, async () => (await engine.start(work)).result()));
      expect(scope.now()).toBe(DAY + 3 * HOUR);
    }));
});

describe('changed code', () => {
  const steps = (names, options?) =>
    defineWorkflow(
      'flow',
      async (_, wf) => {
        for (const name of names) await (name === '-' ? wf.sleep(DAY) : wf.step(name, () => {}));
        return names;
      },
      options,
    );
  async function leaveAsleep(scope, workflow) {
    const engine = await engineOf(scope, [workflow]);
    await engine.start(workflow, undefined, { id: 'run' });
    await scope.sleep(HOUR);
    await engine.close();
  }

  test('an old run waits for its own version, and a name starts the newest', () =>
    simulate(async (scope) => {
      const [first, second] = [steps('a-'), steps('b', { version: 2 })];
      await leaveAsleep(scope, first);
      const run = await (await engineOf(scope, [second])).get('run');
      await scope.sleep(2 * DAY);
      expect(await run.status()).toBe('running');
      const engine = await engineOf(scope, [first, second]);
      expect([await run.result(), await (await engine.start('flow')).result()]).toEqual(['a-', 'b']);
    }));

  test.each(['ax-', 'ba-', 'a', '-ab', ''])(
    'a run of "ab-" is kept under the code "%s", and resumes once that is fixed',
    (names) =>
      simulate(async (scope) => {
        await leaveAsleep(scope, steps('ab-'));
        const engine = await engineOf(scope, [steps(names)]);
        const run = await engine.get('run');
        expect((await failure(run.result())).code).toBe('ERR_NONDETERMINISM');
        expect(await run.info()).toMatchObject({ state: 'running', error: { code: 'ERR_NONDETERMINISM' } });
        await engine.close();
        const resumed = await (await engineOf(scope, [steps('ab-c')])).get('run');
        expect([await resumed.result(), scope.now()]).toEqual(['ab-c', DAY]);
        expect(await linesOf(resumed)).toHaveLength(4);
      }),
  );

  test.each([
    ['alone', (scope) => scope.sleep(10)],
    ['beside a step', (scope, wf) => Promise.race([scope.sleep(10), wf.step('a', (ctx) => ctx.sleep(20))])],
  ])('a body that awaits something else than wf gives, %s, is kept', (_, stray) =>
    simulate(async (scope) => {
      const { run } = await begin(scope, (_, wf) => stray(scope, wf));
      expect((await failure(run.result())).message).toContain('did not come from wf');
      expect(await run.status()).toBe('running');
    }),
  );
});

describe('takeovers', () => {
  test.each([0, HOUR])(
    'a step that always crashes its engine faults its run, and steps of %i ms beside it survive',
    (ms) =>
      simulate(async (scope) => {
        let [crashes, isBroken, isUndone] = [0, true, false];
        const innocent = defineWorkflow('innocent', (_, wf) =>
          wf.step('a', (ctx) => ctx.sleep(ms + 10).then(() => 'fine')),
        );
        const poison = defineWorkflow('poison', async (_, wf) => {
          await wf.step('a', () => {}, { undo: () => (isUndone = true) });
          await wf.step('b', (ctx) => ctx.sleep(5).then(() => isBroken && ++crashes && engine.crash()));
        });
        const engine = await engineOf(scope, [innocent, poison]);
        const [before, run, after] = await Promise.all([innocent, poison, innocent].map((flow) => engine.start(flow)));
        expect((await failure(run.result())).code).toBe('ERR_TAKEOVER_LIMIT');
        expect([crashes, isUndone, await before.result(), await after.result()]).toEqual([8, true, 'fine', 'fine']);
        isBroken = false;
        await run.retry();
        await run.result();
      }),
  );

  describe.each([100, 60_000])('ten crashes, %i ms apart, for reasons of their own', (gap) => {
    const long = defineWorkflow('long', (_, wf) => wf.step('a', (ctx) => ctx.sleep(HOUR).then(() => 'fine')));
    const crashes = async (scope, engine) => {
      for (let n = 0; n < 10; n++) await scope.sleep(gap).then(() => engine.crash());
    };

    test.each([2, 5])('condemn none of %i runs in long steps', (count) =>
      simulate(async (scope) => {
        const engine = await engineOf(scope, [long]);
        const runs = await Promise.all(Array.from({ length: count }, () => engine.start(long)));
        await crashes(scope, engine);
        expect(await Promise.all(runs.map((run) => run.result()))).toEqual(runs.map(() => 'fine'));
      }),
    );

    test('do not condemn a run in a long step while short ones go on beside it', () =>
      simulate(async (scope) => {
        const busy = defineWorkflow('busy', async (_, wf) => {
          for (let n = 0; n < 60; n++) await wf.step('a', (ctx) => ctx.sleep(gap / 4));
        });
        const engine = await engineOf(scope, [long, busy]);
        const runs = [await engine.start(long), await engine.start(busy)];
        await crashes(scope, engine);
        expect(await Promise.all(runs.map((run) => run.result()))).toEqual(['fine', undefined]);
      }));
  });

  test('many runs in long steps all begin within two leases of a second crash', () =>
    simulate(async (scope) => {
      const long = defineWorkflow('long', (_, wf) => wf.step('a', (ctx) => ctx.sleep(HOUR)));
      const engine = await engineOf(scope, [long], { lease: 1_000 });
      const runs = await Promise.all(Array.from({ length: 100 }, () => engine.start(long)));
      for (let n = 0; n < 2; n++) await scope.sleep(1).then(() => engine.crash());
      await Promise.all(runs.map((run) => run.result()));
      expect(scope.now()).toBeLessThanOrEqual(2 + HOUR + 2_000);
    }));

  test('a step that always crashes its engine is found among runs that never rest', () =>
    simulate(async (scope) => {
      const busy = defineWorkflow('busy', async (_, wf) => {
        for (let n = 0; n < 300; n++) await wf.step('a', (ctx) => ctx.sleep(2));
      });
      const poison = defineWorkflow('poison', (_, wf) =>
        wf.step('a', (ctx) => ctx.sleep(5).then(() => engine.crash())),
      );
      const engine = await engineOf(scope, [busy, poison]);
      const [other, run] = [await engine.start(busy), await engine.start(poison)];
      expect([(await failure(run.result())).code, await other.status()]).toEqual(['ERR_TAKEOVER_LIMIT', 'running']);
      await other.result();
    }));

  test('a body that always crashes its engine is faulted too', () =>
    simulate(async (scope) => {
      const poison = defineWorkflow('poison', () => engine.crash());
      const engine = await engineOf(scope, [poison]);
      expect((await failure((await engine.start(poison)).result())).code).toBe('ERR_TAKEOVER_LIMIT');
    }));

  test('crashes with progress between them never add up', () =>
    simulate(async (scope) => {
      const { engine, run } = await begin(scope, async (_, wf) => {
        for (let n = 0; n < 20; n++) await wf.step('a', (ctx) => ctx.sleep(10));
        return 'done';
      });
      for (let n = 0; n < 15; n++) await scope.sleep(15).then(() => engine.crash());
      expect(await run.result()).toBe('done');
    }));
});

describe('close', () => {
  test.each([
    ['ends within the grace runs once', 4_000, ['a1', 'b1']],
    ['outlasts the grace is made again by the next engine, as the same attempt', HOUR, ['a1', 'a1', 'b1']],
  ])('a step that %s', (_, ms, expected) =>
    simulate(async (scope) => {
      const log = [];
      const { engine, workflow } = await begin(scope, async (_, wf) => {
        for (const name of 'ab') await wf.step(name, (ctx) => log.push(name + ctx.attempt) && ctx.sleep(ms));
      });
      await scope.sleep(1);
      const second = await engineOf(scope, [workflow]);
      await engine.close();
      expect(scope.now()).toBe(Math.min(ms, 5_001));
      await (await second.get('run')).result();
      expect(log).toEqual(expected);
    }),
  );

  test('every run finishes when one engine starts while another drains', () =>
    despiteCrashes(async (scope) => {
      const work = defineWorkflow('work', (n, wf) =>
        wf.step('a', (ctx) => ctx.yield()).then(() => wf.step('b', () => n)),
      );
      const first = await engineOf(scope, [work], { concurrency: 2 });
      await Promise.all([...'abcd'].map((id) => first.start(work, id, { id })));
      const [second] = await Promise.all([engineOf(scope, [work]), first.close()]);
      for (const id of 'abcd') expect(await (await second.get(id)).result()).toBe(id);
    }));

  test('a run that never has to wait does not hold up the close', () =>
    simulate(async (scope) => {
      const { engine, run } = await begin(scope, async (_, wf) => {
        for (let n = 0; n < 500; n++) await wf.sleep(0);
      });
      while ((await run.history()).length === 0);
      await engine.close();
      expect(await (await (await engineOf(scope, [])).get('run')).status()).toBe('running');
    }));

  test('a closed engine refuses calls and those who wait, and can be closed again', () =>
    simulate(async (scope) => {
      const { engine, workflow, run } = await begin(scope, (_, wf) => wf.sleep(DAY));
      const waiting = failure(run.result());
      await Promise.all([engine.close(), engine.close()]);
      const calls = [engine.start(workflow), engine.list(), run.status(), run.result()].map(failure);
      for (const error of await Promise.all([waiting, ...calls])) expect(error.code).toBe('ERR_CLOSED');
      expect(engine.task.state).toBe('completed');
    }));

  test('an engine whose scope ends hands its runs back, and does not cancel them', () =>
    simulate(async (scope) => {
      const body = (_, wf) => wf.step('a', (ctx) => ctx.sleep(HOUR).then(() => 'done'));
      const { workflow } = await scope.run((ctx) => begin(ctx, body).then((begun) => ctx.sleep(1).then(() => begun)));
      expect(await (await (await engineOf(scope, [workflow])).get('run')).result()).toBe('done');
    }));
});

describe('bad input', () => {
  const memory = { store: ':memory:' };
  test.each([
    ['name', () => defineWorkflow('', () => {})],
    ['body', () => defineWorkflow('a', {})],
    ['version', () => defineWorkflow('a', () => {}, { version: 0 })],
    ['scope', () => openEngine({}, memory)],
    ['store', (scope) => openEngine(scope)],
    ['lease', (scope) => openEngine(scope, { ...memory, lease: 0 })],
    ['concurrency', (scope) => openEngine(scope, { ...memory, concurrency: -1 })],
    ['workflows[0]', (scope) => engineOf(scope, [() => {}])],
    ['workflows', (scope) => engineOf(scope, [same, defineWorkflow('same', () => {})])],
    ['workflow', (_, engine) => engine.start(7)],
    ['id', (_, engine) => engine.start(same, 1, { id: '\ud800' })],
    ['id', (_, engine) => engine.get(7)],
    ['type', (_, engine) => engine.send('a', 'xstate.stop')],
    ['state', (_, engine) => engine.list({ state: 'done' })],
    ['olderThan', (_, engine) => engine.prune({})],
  ])('a bad "%s" is named', (name, call) =>
    simulate(async (scope) => {
      const engine = await engineOf(scope, [same]);
      const error = await failure((async () => call(scope, engine))());
      expect(error).toMatchObject({ name: expect.stringMatching(/^(Type|Range)Error$/) });
      expect(error.message).toContain(`"${name}"`);
    }),
  );

  test.each([
    ['name', (wf) => wf.step(() => {})],
    ['body', (wf) => wf.step('a')],
    ['undo', (wf) => wf.step('a', () => {}, { undo: 1 })],
    ['job', (wf) => wf.dispatch(count, 1)],
    ['ms', (wf) => wf.sleep(-1)],
    ['timeout', (wf) => wf.receive('a', { timeout: 'soon' })],
    ['workflow', (wf) => wf.child('same')],
  ])('a bad "%s" in a body faults the run', (name, call) =>
    expect(resultOf((_, wf) => call(wf))).rejects.toThrow(`"${name}"`),
  );

  test('a simulation refuses a store on disk', () =>
    expect(simulate((scope) => openEngine(scope, { store: 'runs.db' }))).rejects.toThrow("':memory:'"));
});

test("a workflow's types follow from its body", () => {
  const path = (relative) => fileURLToPath(new URL(relative, import.meta.url));
  const flags = '--ignoreConfig --noEmit --strict --skipLibCheck --module nodenext --target esnext --types node';
  const command = [path('../../node_modules/typescript/bin/tsc'), ...flags.split(' '), path('fixtures/body-types.ts')];
  const { status, stdout } = spawnSync(process.execPath, command, { encoding: 'utf8', cwd: path('../..') });
  expect({ status, stdout }).toEqual({ status: 0, stdout: '' });
});
