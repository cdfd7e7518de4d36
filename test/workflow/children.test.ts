import { race, whenAll } from 'callboard';
import { simulate } from 'callboard/testing';
import { defineWorkflow } from 'callboard/workflow';
import { expect, test } from 'vitest';
import { failure } from '../support/dispatcher.ts';
import { begin, DAY, despiteCrashes, fail, HOUR, linesOf, resultOf } from '../support/workflows.ts';

const double = defineWorkflow('double', (n, wf) => wf.sleep(DAY).then(() => 2 * n));

test('a child is one run of its own, wherever the engine crashes, and needs no slot of its parent', () =>
  despiteCrashes(async (scope) => {
    const body = (_, wf) => Promise.all([wf.child(double, 1), wf.child(double, 2, { id: 'two' })]);
    const { engine, run } = await begin(scope, body, undefined, { concurrency: 1 });
    expect(await run.result()).toEqual([2, 4]);
    expect(await engine.list({ parent: 'run' })).toMatchObject([{ state: 'completed' }, { state: 'completed' }]);
    expect(await (await engine.get('two')).result()).toBe(4);
  }));

test("a child's fault is thrown in the parent, which undoes its finished children", async () => {
  const broken = defineWorkflow('broken', fail('no'));
  const undone = [];
  const body = async (_, wf) => {
    await wf.child(double, 4, { undo: (result) => undone.push(result) });
    await wf.child(broken, undefined);
  };
  await expect(resultOf(body)).rejects.toThrow('no');
  expect(undone).toEqual([8]);
});

test('a cancel unwinds the child before the parent undoes', () =>
  despiteCrashes(async (scope) => {
    const log = new Set();
    const hold = (wf, name) => wf.step(name, () => {}, { undo: () => log.add(name) });
    const child = defineWorkflow('holder', (_, wf) => hold(wf, 'child').then(() => wf.sleep(DAY)));
    const { engine, run } = await begin(scope, (_, wf) => hold(wf, 'parent').then(() => wf.child(child, undefined)));
    await scope.sleep(HOUR);
    await run.cancel();
    await failure(run.result());
    expect([...log]).toEqual(['child', 'parent']);
    expect((await engine.list()).map(({ state }) => state)).toEqual(['cancelled', 'cancelled']);
  }));

test('a child that is cancelled from outside faults its parent', () =>
  simulate(async (scope) => {
    const { engine, run } = await begin(scope, (_, wf) => wf.child(double, 1, { id: 'child' }));
    await scope.sleep(HOUR);
    await (await engine.get('child')).cancel();
    expect((await failure(run.result())).code).toBe('ERR_CANCELLED');
    expect(await run.status()).toBe('faulted');
  }));

test('of two children with one id, only the second is refused', () =>
  simulate(async (scope) => {
    const { run } = await begin(scope, async (_, wf) => {
      const children = [1, 2].map((n) => wf.child(double, n, { id: 'twin' }));
      await whenAll(children).catch(() => {});
      return children.map((child) => child.error?.code ?? child.result);
    });
    expect(await run.result()).toEqual([2, 'ERR_RUN_CONFLICT']);
  }));

test("cancelling a child whose id is taken leaves the id's own run alone", () =>
  despiteCrashes(async (scope) => {
    const body = async (isParent, wf) => {
      if (!isParent) return wf.sleep(DAY).then(() => 'unharmed');
      // It ends while the other is being recorded, and so shares a commit with the child's start.
      const quick = wf.step('quick', (ctx) => ctx.yield().then(() => ctx.yield()));
      await wf.step('other', () => {});
      return race([wf.child(double, 1, { id: 'run' }), quick]).catch(() => {});
    };
    const { engine, workflow, run } = await begin(scope, body, false);
    await (await engine.start(workflow, true)).result();
    expect(await run.result()).toBe('unharmed');
  }));

test('after a retry, only a child whose id is spent gets another', () =>
  simulate(async (scope) => {
    let isBroken = true;
    const flaky = defineWorkflow('flaky', (_, wf) => wf.step('a', () => isBroken && fail('no')()));
    const { engine, run } = await begin(scope, async (_, wf) => {
      await wf.child(flaky, undefined, { id: 'first' });
      await wf.child(double, 1, { id: 'second' });
    });
    await failure(run.result());
    isBroken = false;
    await run.retry();
    await run.result();
    expect((await engine.list({ parent: 'run' })).map(({ id }) => id).sort()).toEqual(['first', 'first~1', 'second']);
    expect((await linesOf(run)).at(-1)).toBe('child double completed');
  }));
