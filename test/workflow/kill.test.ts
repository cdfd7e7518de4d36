import { simulate } from 'callboard/testing';
import { defineWorkflow } from 'callboard/workflow';
import { expect, test } from 'vitest';
import { createMachine } from 'xstate';
import { failure } from '../support/dispatcher.ts';
import { begin, DAY, despiteCrashes, engineOf, HOUR, linesOf } from '../support/workflows.ts';

test('a kill from a client ends a run in a step now, with no code and no undo, and aborts the step', () =>
  simulate(async (scope) => {
    const seen = [];
    const body = async (_, wf) => {
      await wf.step('a', () => {}, { undo: () => seen.push('undo') });
      await wf
        .step('b', (ctx) => ctx.sleep(DAY).finally(() => seen.push(scope.now())))
        .finally(() => seen.push('body'));
    };
    const { run } = await begin(scope, body);
    const result = failure(run.result());
    await scope.sleep(HOUR);
    const same = await (await engineOf(scope, [])).get('run');
    expect([await same.kill('enough'), await same.status(), await same.kill()]).toEqual([true, 'cancelled', false]);
    expect(await result).toMatchObject({ code: 'ERR_CANCELLED', cause: 'enough' });
    await scope.sleep(2 * DAY);
    expect([seen, await linesOf(run)]).toEqual([[HOUR], ['step a completed']]);
  }));

test('a run that no engine has can be killed, and then pruned', () =>
  simulate(async (scope) => {
    const client = await engineOf(scope, []);
    const run = await client.start({ name: 'gone', version: 1 });
    expect([await run.kill(), await client.prune({ olderThan: 0 })]).toEqual([true, 1]);
    expect((await failure(run.kill())).code).toBe('ERR_UNKNOWN_RUN');
  }));

test('a kill takes the descendants along, and the parent hears of it as of a cancel', () =>
  despiteCrashes(async (scope) => {
    const chart = defineWorkflow('chart', createMachine({}));
    const middle = defineWorkflow('middle', (_, wf) => wf.child(chart, undefined, { id: 'chart' }));
    const body = (_, wf) => wf.child(middle, undefined, { id: 'middle' }).catch(({ code }) => code);
    const { engine, run } = await begin(scope, body);
    await scope.sleep(HOUR);
    await (await engine.get('middle')).kill();
    expect([await run.result(), await (await engine.get('chart')).status()]).toEqual(['ERR_CANCELLED', 'cancelled']);
  }));
