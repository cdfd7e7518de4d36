import { chmodSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { explore, simulate } from 'callboard/testing';
import { checkRuns, defineWorkflow, openEngine } from 'callboard/workflow';
import { describe, expect, test } from 'vitest';
import { createMachine, fromPromise } from 'xstate';
import { restorePostgres, restoreSqlite } from '../release/format-1.ts';
import { WORKFLOWS } from '../release/program/workflows.js';
import { calls } from '../release/program/world.js';
import { failure, gate, open } from '../support/dispatcher.ts';
import { query, usePostgres } from '../support/postgres.ts';
import { application, folder, node, ROOT } from '../support/process.ts';
import { runs } from '../support/runs.ts';
import { begin, DAY, engineOf, fail, HOUR } from '../support/workflows.ts';

const postgres = usePostgres({ settings: { fsync: 'off' } });
const file = () => join(folder(), 'runs.db');
const SHARED = ':memory:shared';
const codesOf = (misfits) => Object.fromEntries(misfits.map(({ id, error }) => [id, error.code]));

/** One workflow before a change and after it, with a guard and without. Each step takes an hour. */
const slow = (ctx) => ctx.sleep(HOUR);
const before = defineWorkflow('order', async (_, wf) => {
  await wf.sleep(HOUR);
  await wf.step('reserve', slow);
  await wf.step('charge', slow);
  await wf.sleep(HOUR);
  return 'old code';
});
const guarded = defineWorkflow('order', async (_, wf) => {
  await wf.sleep(HOUR);
  await wf.step('reserve', slow);
  if (wf.patched('check')) await wf.step('check', slow);
  await wf.step('charge', slow);
  await wf.sleep(HOUR);
  return wf.patched('check');
});

describe('wf.patched', () => {
  test.for([
    ['parked before the point', 0.5, false, true],
    ['in a step before the point', 1.5, false, true],
    ['crashed before the point', 1.5, true, true],
    ['in the step after the point', 2.5, false, false],
    ['crashed in the step after the point', 2.5, true, false],
    ['parked after the point', 3.5, false, false],
  ])('in a run that is %s', ([, hours, crashes, answer]) =>
    explore(
      async (scope) => {
        const old = await engineOf(scope, [before]);
        await old.start(before, undefined, { id: 'run' });
        await scope.sleep(hours * HOUR);
        if (crashes) old.crash();
        await old.close();
        expect(await checkRuns(scope, { store: SHARED, workflows: [guarded] })).toEqual([]);
        const engine = await engineOf(scope, [guarded], { cache: 0 });
        expect(await (await engine.get('run')).result()).toBe(answer);
      },
      { runs: runs(10), faults: { crashes: 1 } },
    ),
  );

  test('is true in a run that has only met the new code, wherever that crashes', () =>
    explore(
      async (scope) => {
        const { run } = await begin(scope, (_, wf) =>
          Promise.all([
            wf.patched('first'),
            ...['a', 'b', 'c'].map((name) => wf.step(name, () => {}).then(() => wf.patched(name))),
          ]),
        );
        expect(await run.result()).toEqual([true, true, true, true]);
      },
      { runs: runs(200), faults: { crashes: 3 } },
    ));

  test('stays false in a loop, until the run continues as new', () =>
    simulate(async (scope) => {
      const { engine } = await begin(scope, (_, wf) => wf.sleep(DAY), []);
      await scope.sleep(HOUR);
      await engine.close();
      const flow = defineWorkflow('flow', async (seen, wf) => {
        for (const _ of [1, 2]) await wf.sleep(seen.push(wf.patched('new')) && DAY);
        return seen.length > 2 ? seen : wf.continueAsNew(seen);
      });
      expect(await (await (await engineOf(scope, [flow])).get('run')).result()).toEqual([false, false, true, true]);
    }));

  test('after a retry, is false before the step that failed and true after it', () =>
    simulate(async (scope) => {
      const { engine, run } = await begin(scope, (_, wf) => wf.step('a', fail('Broken')));
      await failure(run.result());
      await engine.close();
      const flow = defineWorkflow('flow', async (_, wf) => [
        wf.patched('early'),
        await wf.step('a', () => 1),
        wf.patched('late'),
      ]);
      const retried = await (await engineOf(scope, [flow])).get('run');
      await retried.retry();
      expect(await retried.result()).toEqual([false, 1, true]);
    }));
});

describe('checkRuns', () => {
  test('names the runs that had passed an unguarded change, and those whose version is gone', () =>
    simulate(async (scope) => {
      const second = defineWorkflow('order', (_, wf) => wf.sleep(DAY), { version: 2 });
      const engine = await engineOf(scope, [before, second]);
      await (await engine.start(before, undefined, { id: 'ended' })).result();
      await engine.start(before, undefined, { id: 'past' });
      await engine.start(second, undefined, { id: 'second' });
      await engine.start(second, undefined, { id: 'delayed', delay: DAY });
      await scope.sleep(3.2 * HOUR);
      await engine.start(before, undefined, { id: 'early' });
      await scope.sleep(0.3 * HOUR);
      const effects = [];
      const unguarded = defineWorkflow('order', async (_, wf) => {
        wf.step('stray', () => effects.push('step'));
        await wf.sleep(HOUR);
        await wf.step('reserve', slow, { undo: () => effects.push('undo') });
        throw new Error('Out of stock');
      });
      expect(codesOf(await checkRuns(scope, { store: SHARED, workflows: [unguarded] }))).toEqual({
        past: 'ERR_NONDETERMINISM',
        second: 'ERR_UNKNOWN_WORKFLOW',
        delayed: 'ERR_UNKNOWN_WORKFLOW',
      });
      expect([effects, await (await engine.get('past')).result()]).toEqual([[], 'old code']);
    }));

  test('tries a statechart on its snapshot, with no action and no invoke', () =>
    simulate(async (scope) => {
      const effects = [];
      const chartOf = (state) =>
        createMachine({
          initial: state,
          states: {
            [state]: {
              entry: () => effects.push('action'),
              invoke: { id: 'work', src: fromPromise(async () => effects.push('invoke')) },
            },
          },
        });
      await begin(scope, chartOf('open'));
      await scope.sleep(HOUR);
      const check = async (state) =>
        codesOf(await checkRuns(scope, { store: SHARED, workflows: [defineWorkflow('flow', chartOf(state))] }));
      expect([await check('open'), await check('renamed')]).toEqual([{}, { run: 'ERR_NONDETERMINISM' }]);
      expect(effects).toEqual(['action', 'invoke']);
    }));

  test('replays a run whose retry waits as the retry will', () =>
    simulate(async (scope) => {
      const { engine, run } = await begin(scope, (_, wf) =>
        wf.step('a', () => {}).then(() => wf.step('b', fail('Broken'))),
      );
      await failure(run.result());
      await engine.close();
      await (await (await engineOf(scope, [])).get('run')).retry();
      const check = async (first, second) => {
        const flow = defineWorkflow('flow', (_, wf) => wf.step(first, () => {}).then(() => wf.step(second, () => {})));
        return codesOf(await checkRuns(scope, { store: SHARED, workflows: [flow] }));
      };
      expect([await check('a', 'mended'), await check('renamed', 'b')]).toEqual([{}, { run: 'ERR_NONDETERMINISM' }]);
    }));

  test('finds nothing in a run that a live engine keeps continuing as new', () =>
    explore(
      async (scope) => {
        const { workflow, run } = await begin(
          scope,
          (n, wf) =>
            wf
              .step(`step ${n}`, () => {})
              .then(() => n < 8 && wf.step('more', () => {}).then(() => wf.continueAsNew(n + 1))),
          0,
        );
        while ((await run.status()) !== 'completed')
          expect(await checkRuns(scope, { store: SHARED, workflows: [workflow] })).toEqual([]);
      },
      { runs: runs(30) },
    ));

  test('looks at more runs than one page holds', async () => {
    const dispatcher = open();
    const engine = await engineOf(dispatcher, []);
    await Promise.all(Array.from({ length: 1_100 }, () => engine.start({ name: 'gone', version: 1 })));
    expect(await checkRuns(dispatcher, { store: SHARED, workflows: [before] })).toHaveLength(1_100);
  });

  test('refuses a store that does not exist, and options with no workflows', async () => {
    expect((await failure(checkRuns(open(), { store: file(), workflows: [] }))).message).toContain('There is no store');
    expect(() => checkRuns(open(), { store: file() })).toThrow('"workflows" must be an array');
  });

  test('is a command, which fails if it finds any', async () => {
    const moduleOf = (name) => `import { defineWorkflow } from 'callboard/workflow';
      export const flow = defineWorkflow('flow', (_, wf) => wf.step('${name}', () => {}).then(() => wf.receive('go')));`;
    const cwd = application({ 'same.js': moduleOf('a'), 'changed.js': moduleOf('b') });
    const [store, waits] = [file(), gate()];
    await begin(open(), (_, wf) => wf.step('a', () => {}).then(() => waits.open() ?? wf.receive('go')), undefined, {
      store,
    });
    await waits;
    const check = (...words) => node(cwd, join(ROOT, 'dist/command.js'), 'runs', 'check', ...words, '--store', store);
    const [same, changed, json] = await Promise.all([
      check('same.js'),
      check('changed.js'),
      check('changed.js', '--json'),
    ]);
    expect(same).toMatchObject({ code: 0, stdout: 'Every unfinished run fits.\n' });
    expect(changed).toMatchObject({
      code: 6,
      stdout: expect.stringMatching(/^run .*is step "a", but the code has step "b"/m),
    });
    expect([json.code, codesOf(JSON.parse(json.stdout))]).toEqual([6, { run: 'ERR_NONDETERMINISM' }]);
  });
});

describe.for([
  ['sqlite', async () => file(), async () => restoreSqlite(file())],
  ['postgres', () => postgres.database(), async () => restorePostgres(await postgres.database())],
])('on %s', ([kind, empty, ofFormat1]) => {
  test('checkRuns answers wf.patched as the next claim would, beside a live engine', async () => {
    const [store, dispatcher, inStep, answers] = [await empty(), open(), gate(), []];
    const hold = (ctx) => inStep.open() ?? ctx.sleep(DAY);
    let isDeployed = false;
    const same = defineWorkflow('flow', (_, wf) => {
      if (isDeployed) answers.push(wf.patched('new'));
      return wf.step('a', hold);
    });
    await (await openEngine(dispatcher, { store, workflows: [same], grace: 0 })).start(same);
    await inStep;
    isDeployed = true;
    await checkRuns(dispatcher, { store, workflows: [same] });
    const other = defineWorkflow('flow', (_, wf) => answers.push(wf.patched('new')) && wf.step('a', hold));
    await checkRuns(dispatcher, { store, workflows: [other] });
    expect(answers).toEqual([true, false]);
  });

  test('checkRuns reads a store of format 1, and leaves it as it is', async () => {
    const store = await ofFormat1();
    if (kind === 'sqlite') chmodSync(store, 0o444);
    const contents = async () =>
      kind === 'sqlite'
        ? readFileSync(store, 'base64')
        : query(store, 'SELECT * FROM callboard.runs, callboard.callboard_format');
    const was = await contents();
    const kept = { 'kept-unmended': 'ERR_NONDETERMINISM' };
    expect(codesOf(await checkRuns(open(), { store, workflows: WORKFLOWS }))).toEqual(kept);
    const workflows = [...WORKFLOWS.filter(({ name }) => name !== 'clock'), defineWorkflow('clock', () => {})];
    expect(codesOf(await checkRuns(open(), { store, workflows }))).toEqual({ ...kept, clock: 'ERR_NONDETERMINISM' });
    expect([calls, await contents()]).toEqual([[], was]);
  });

  test('in a run of format 1, wf.patched is false where it has been and true beyond', async () => {
    const store = await ofFormat1();
    const clock = defineWorkflow('clock', async (_, wf) => {
      const early = wf.patched('early');
      await wf.sleep(5);
      await wf.step('keep', () => {});
      const last = wf.patched('last');
      await wf.receive('go');
      return [early, last, wf.patched('beyond')];
    });
    const engine = await openEngine(open(), { store, workflows: [clock] });
    await engine.send('clock', 'go');
    expect(await (await engine.get('clock')).result()).toEqual([false, false, true]);
  });
});
