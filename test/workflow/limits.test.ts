import { simulate } from 'callboard/testing';
import { defineWorkflow } from 'callboard/workflow';
import { describe, expect, test } from 'vitest';
import { failure } from '../support/dispatcher.ts';
import { DAY, despiteCrashes, engineOf, HOUR } from '../support/workflows.ts';

const hold = (_, wf) => wf.receive('go');
const statesOf = (runs) => Promise.all(runs.map((run) => run.status()));
const ONE = { limit: { concurrency: 1 } };

describe('a limit that changes while runs wait', () => {
  /** Starts four runs under a concurrency of 2, and gives them on an engine that has replaced that with `limit`. */
  async function deploy(scope, limit) {
    const old = await engineOf(scope, [defineWorkflow('flow', hold, { limit: { concurrency: 2 } })]);
    for (const id of 'abcd') await old.start('flow', undefined, { id });
    await scope.sleep(HOUR);
    await old.close();
    const engine = await engineOf(scope, [defineWorkflow('flow', hold, { limit })]);
    const runs = await Promise.all([...'abcd'].map((id) => engine.get(id)));
    const states = () => scope.sleep(HOUR).then(() => statesOf(runs));
    return { engine, states };
  }

  test('lets more in at once if it is raised', () =>
    despiteCrashes(async (scope) => {
      const { states } = await deploy(scope, { concurrency: 3 });
      expect(await states()).toEqual(['running', 'running', 'running', 'pending']);
    }));

  test('stops no run if it is lowered, and lets none in until there is room', () =>
    despiteCrashes(async (scope) => {
      const { engine, states } = await deploy(scope, { concurrency: 1 });
      await engine.send('a', 'go');
      expect(await states()).toEqual(['completed', 'running', 'pending', 'pending']);
      await engine.send('b', 'go');
      expect(await states()).toEqual(['completed', 'completed', 'running', 'pending']);
    }));

  test('holds those that wait to a new rate', () =>
    despiteCrashes(async (scope) => {
      const { states } = await deploy(scope, { rate: { count: 1, per: DAY } });
      expect(await states()).toEqual(['running', 'running', 'running', 'pending']);
      await scope.sleep(DAY);
      expect(await states()).not.toContain('pending');
    }));

  test('lets all in if it is removed', () =>
    despiteCrashes(async (scope) => {
      const { engine, states } = await deploy(scope, undefined);
      expect(await states()).toEqual(['running', 'running', 'running', 'running']);
      expect(await engine.backlogs()).toEqual([]);
    }));
});

describe('a child that could never get a place', () => {
  const nested = (concurrency) => {
    const body = async (depth, wf) => {
      await wf.sleep(10);
      return depth === 0 ? 'bottom' : wf.child(flow, depth - 1);
    };
    const flow = defineWorkflow('flow', body, { limit: { concurrency, key: () => 'k' } });
    return flow;
  };

  test('faults, and its error names the limit and the cure', () =>
    despiteCrashes(async (scope) => {
      const engine = await engineOf(scope, [nested(2)]);
      expect(await (await engine.start('flow', 1)).result()).toBe('bottom');
      expect(await failure((await engine.start('flow', 2)).result())).toMatchObject({
        code: 'ERR_DEADLOCK',
        message: expect.stringMatching(/limit of "flow" for the key "k".*Raise "concurrency"/),
      });
      expect(await engine.backlogs()).toMatchObject([{ running: 0, waiting: 0 }]);
    }));

  test('faults if the other places are held by runs whose children wait too, and those go on', () =>
    despiteCrashes(async (scope) => {
      const engine = await engineOf(scope, [nested(2)]);
      const runs = await Promise.all([engine.start('flow', 1), engine.start('flow', 1)]);
      const ends = await Promise.all(runs.map((run) => run.result().catch(({ code }) => code)));
      expect(ends.sort()).toEqual(['ERR_DEADLOCK', 'bottom']);
    }));
});

test('a cancel that follows a retry at once ends the run without its waiting for a place', () =>
  despiteCrashes(async (scope) => {
    const flow = defineWorkflow('flow', hold, ONE);
    const first = await engineOf(scope, [flow]);
    await failure((await first.start(flow, undefined, { id: 'run', timeout: 10 })).result());
    await first.start(flow);
    await scope.sleep(HOUR);
    await first.close();
    const run = await (await engineOf(scope, [])).get('run');
    await run.retry();
    await run.cancel();
    await engineOf(scope, [flow]);
    await scope.sleep(HOUR);
    expect(await run.status()).toBe('cancelled');
  }));

test('a message for a run that waits does not start it, and is kept for it', () =>
  despiteCrashes(async (scope) => {
    const engine = await engineOf(scope, [defineWorkflow('flow', hold, ONE)]);
    await engine.start('flow', undefined, { id: 'holder' });
    const runs = [await engine.start('flow'), await engine.start('flow', undefined, { delay: DAY })];
    for (const { id } of runs) await engine.send(id, 'go', id);
    await scope.sleep(HOUR);
    expect(await statesOf(runs)).toEqual(['pending', 'pending']);
    await engine.send('holder', 'go');
    for (const run of runs) expect(await run.result()).toBe(run.id);
  }));

test('runs with no limit that wait for an engine start by priority, and then in order', () =>
  simulate(async (scope) => {
    const order = [];
    const flow = defineWorkflow('flow', (_, wf) => wf.step('note', () => void order.push(wf.id)));
    const client = await engineOf(scope, [flow], { concurrency: 0 });
    for (const [id, priority] of Object.entries({ e: -1, c: 0, b: 1, d: 0, a: 2.5 }))
      await client.start(flow, undefined, { id, priority });
    await engineOf(scope, [flow], { concurrency: 1 });
    await scope.sleep(HOUR);
    expect(order.join('')).toBe('abcde');
  }));

describe('bad input', () => {
  test.for([
    [3, /"limit" must be/],
    [null, /"limit" must be/],
    [{}, /limits nothing/],
    [{ key: () => 'k' }, /limits nothing/],
    [{ concurency: 1 }, /concurency/],
    [{ concurrency: 0 }, /limit\.concurrency.*1 or more/],
    [{ concurrency: 1.5 }, /limit\.concurrency.*whole number/],
    [{ concurrency: 1, key: 'tenant' }, /limit\.key.*function/],
    [{ rate: 5 }, /"limit\.rate" must be/],
    [{ rate: { count: 1 } }, /limit\.rate\.per/],
    [{ rate: { count: 0, per: 1 } }, /limit\.rate\.count/],
    [{ rate: { count: 1, per: Infinity } }, /limit\.rate\.per.*finite/],
  ])('the limit %o is refused', ([limit, message]) => {
    expect(() => defineWorkflow('flow', hold, { limit })).toThrow(message);
  });

  test.for([
    ['no object', undefined, /gives no key for the limit of "flow": Cannot/],
    ['no key', {}, /limit\.key\(input\).*undefined.*"flow"/],
    ['an empty key', { key: '' }, /1 to 512 characters/],
    ['a long key', { key: 'k'.repeat(513) }, /1 to 512 characters/],
    ['half a surrogate pair', { key: '\ud800' }, /well-formed/],
    ['NaN', { key: NaN }, /NaN/],
  ])('an input with %s is refused at the start, or faults a run that was started by name', ([, input, message]) =>
    simulate(async (scope) => {
      const flow = defineWorkflow('flow', hold, { limit: { concurrency: 1, key: (input) => input.key } });
      const engine = await engineOf(scope, [flow]);
      expect((await failure(engine.start(flow, input))).message).toMatch(message);
      expect(await engine.list()).toEqual([]);
      const run = await engine.start({ name: 'flow', version: 1 }, input);
      expect((await failure(run.result())).message).toMatch(message);
      await run.retry();
      expect((await failure(run.result())).message).toMatch(message);
    }),
  );

  const manyTags = Object.fromEntries(Array.from({ length: 33 }, (_, n) => [`t${n}`, '']));
  test.for([
    [{ delay: -1 }, /delay.*0 or more/],
    [{ delay: Infinity }, /delay.*finite/],
    [{ delay: '5s' }, /delay.*milliseconds/],
    [{ priority: NaN }, /priority.*finite number/],
    [{ timeout: -1 }, /timeout/],
    [{ tag: {} }, /"tag"/],
    [{ tags: ['a'] }, /tags.*object of strings/],
    [{ tags: new Map() }, /tags.*object of strings/],
    [{ tags: { n: 1 } }, /tags\.n.*string/],
    [{ tags: { '': 'v' } }, /1 to 128 characters/],
    [{ tags: { t: 'v'.repeat(513) } }, /tags\.t.*512 characters/],
    [{ tags: manyTags }, /33 tags.*32/],
    [{ transaction: {} }, /pg client/],
    [{ transaction: { query() {} } }, /PostgreSQL/],
  ])('start options are refused with an error like $1', ([options, message]) =>
    simulate(async (scope) => {
      const engine = await engineOf(scope, [defineWorkflow('flow', hold)]);
      expect((await failure(engine.start('flow', undefined, options))).message).toMatch(message);
      expect(await engine.list()).toEqual([]);
    }),
  );
});
