import { defineJob, race } from 'callboard';
import { simulate } from 'callboard/testing';
import { defineDurableActor, defineWorkflow } from 'callboard/workflow';
import { expect, test } from 'vitest';
import { defineLog, engineWith, errorOf, logOf, withActor } from '../support/durable-actors.ts';
import { takeWarnings } from '../support/warnings.ts';
import { despiteCrashes, fail, HOUR } from '../support/workflows.ts';

test('a handler starts runs, sends to them and dispatches jobs, each run and send once despite crashes', () => {
  const double = defineJob(import.meta.url, 'double', (n) => 2 * n);
  const flow = defineWorkflow('flow', async (input, wf) => [input, await wf.receive('n'), await wf.receive('n')]);
  const actor = defineLog((_, ctx) => ({
    async begin() {
      const id = ctx.start(flow, ctx.key);
      ctx.send(id, 'n', await ctx.dispatch(double, 1));
      return id;
    },
    send: (id) => ctx.send(id, 'n', 3),
  }));
  return despiteCrashes(async (scope) => {
    const engine = await engineWith(scope, actor, { workflows: [flow] });
    const { ask } = engine.actor(actor, 'a');
    const id = await ask.begin();
    await ask.send(id);
    expect([await (await engine.get(id)).result(), (await engine.list()).length]).toEqual([['a', 2, 3], 1]);
  });
});

test("a start under another workflow's id, and a send to no run, reach the dispatcher's deadLetter", () => {
  const [one, other] = ['one', 'other'].map((name) => defineWorkflow(name, () => {}));
  const actor = defineLog((_, ctx) => ({
    go() {
      ctx.start(one, undefined, { id: 'taken' });
      ctx.send('nobody', 'hello');
    },
  }));
  const body = async ({ scope, dispatcher, engine, ref }) => {
    const codes = [];
    dispatcher.on('deadLetter', ({ error }) => codes.push(error.code));
    await engine.start(other, undefined, { id: 'taken' });
    await ref.ask.go();
    await scope.sleep(HOUR);
    expect([codes, await ref.ask.add(1)]).toEqual([['ERR_RUN_CONFLICT', 'ERR_CLOSED'], 1]);
  };
  return withActor(actor, body, { workflows: [one, other] });
});

test.each([0, 1_000])(
  "a workflow's calls are made once and in order, across crashes and replays (cache: %i)",
  (cache) => {
    const actor = defineLog(() => ({ fail: fail('No.') }));
    const flow = defineWorkflow('flow', async (_, wf) => {
      const { tell, ask } = wf.actor(actor, 'a');
      await tell.add(1);
      const lengths = await Promise.all([ask.add(2), ask.add(3)]);
      await wf.sleep(HOUR);
      return [...lengths, await ask.fail().catch(({ message }) => message), await wf.actor('log', 'a').ask.add(4)];
    });
    return despiteCrashes(async (scope) => {
      const engine = await engineWith(scope, actor, { workflows: [flow], cache });
      await engineWith(scope, actor, { workflows: [flow], cache });
      expect(await (await engine.start(flow)).result()).toEqual([2, 3, 'No.', 4]);
      expect(await logOf(engine.actor(actor, 'a'))).toEqual([1, 2, 3, 4]);
    });
  },
);

test('a retry of a run repeats the call that failed, and none that took effect', () => {
  let isMended = false;
  const actor = defineLog((state) => ({ risky: () => (isMended ? state.log.push('risky') : fail('No.')()) }));
  const flow = defineWorkflow('flow', async (_, wf) => {
    const { tell, ask } = wf.actor(actor, 'a');
    await wf.step('first', () => {}, { undo() {} });
    await tell.add('told');
    return [await ask.add('asked'), await ask.risky()];
  });
  const body = async ({ engine, ref }) => {
    const run = await engine.start(flow);
    await expect(run.result()).rejects.toThrow('No.');
    isMended = true;
    await run.retry();
    expect([await run.result(), await logOf(ref)]).toEqual([
      [2, 3],
      ['told', 'asked', 'risky'],
    ]);
  };
  return withActor(actor, body, { workflows: [flow] });
});

test('each round of a run that continues as new makes its own calls', () => {
  const actor = defineLog();
  const flow = defineWorkflow('flow', async (_, wf) => {
    const length = await wf.actor(actor, 'a').ask.add(0);
    return length < 3 ? wf.continueAsNew(undefined) : length;
  });
  const body = async ({ engine }) => expect(await (await engine.start(flow)).result()).toBe(3);
  return withActor(actor, body, { workflows: [flow] });
});

test('an ask that loses a race, or whose run is cancelled, still takes effect once', () => {
  const actor = defineLog();
  const flow = defineWorkflow('flow', async (_, wf) => {
    await race([wf.actor(actor, 'a').ask.add(1), wf.sleep(10)]);
    await wf.actor(actor, 'a').ask.add(2);
  });
  return simulate(async (scope) => {
    const engine = await engineWith(scope, actor, { actors: [], workflows: [flow] });
    const run = await engine.start(flow);
    await scope.sleep(HOUR);
    await run.cancel();
    const host = await engineWith(scope, actor);
    expect((await errorOf(run.result())).code).toBe('ERR_CANCELLED');
    await scope.sleep(HOUR);
    expect([[1], [1, 2]]).toContainEqual(await logOf(host.actor(actor, 'a')));
  });
});

test('after a cancel, only the calls with a shield are made, each once despite crashes', () => {
  const actor = defineLog();
  const flow = defineWorkflow('flow', async (_, wf) => {
    try {
      await wf.actor(actor, 'a').ask.add('held');
      wf.progress('held');
      await wf.receive('never');
    } finally {
      await errorOf(wf.actor(actor, 'a').ask.add('bare'));
      const { tell, ask } = wf.actor(actor, 'a', { shield: true });
      await tell.add(await ask.add('released'));
    }
  });
  return despiteCrashes(async (scope) => {
    const engine = await engineWith(scope, actor, { workflows: [flow] });
    const run = await engine.start(flow);
    for await (const _ of run.progress()) break;
    await run.cancel();
    expect((await errorOf(run.result())).code).toBe('ERR_CANCELLED');
    await scope.sleep(HOUR);
    expect(await logOf(engine.actor(actor, 'a'))).toEqual(['held', 'released', 2]);
  });
});

test.each([
  [{ shield: 'yes' }, '"shield"'],
  [{ undo() {} }, 'undo'],
])('wf.actor refuses the options %j', (options, cause) => {
  const flow = defineWorkflow('flow', (_, wf) => wf.actor('log', 'a', options).ask.add(1));
  const body = async ({ engine }) => expect((await engine.start(flow)).result()).rejects.toThrow(cause);
  return withActor(defineLog(), body, { workflows: [flow] });
});

test('a handler or a body that needs what its engine was not opened with gives a warning', async () => {
  const [told, asked] = ['told', 'asked'].map((name) => defineDurableActor(name, {}, () => ({})));
  const started = defineWorkflow('started', () => {});
  const flow = defineWorkflow('flow', (_, wf) => wf.actor(asked, 'a').tell.add());
  const actor = defineLog((_, ctx) => ({
    go() {
      ctx.actor(told, 'a').tell.add();
      ctx.actor('named', 'a').tell.add();
      ctx.start(started, undefined);
    },
  }));
  const body = async ({ engine, ref }) => {
    await ref.ask.go();
    await (await engine.start(flow)).result();
  };
  await withActor(actor, body, { workflows: [flow] });
  expect(await takeWarnings()).toEqual(['"told"', '"started"', '"asked"'].map((name) => expect.stringContaining(name)));
});
