import { defineJob } from 'callboard';
import { defineWorkflow } from 'callboard/workflow';
import { expect, test } from 'vitest';
import { defineLog, logOf, withActor } from '../support/durable-actors.ts';
import { takeWarnings } from '../support/warnings.ts';
import { HOUR } from '../support/workflows.ts';

const flow = defineWorkflow('flow', () => {});
const job = defineJob(import.meta.url, 'job', () => {});

const USES = {
  actor: (ctx) => ctx.actor('log', 'b').tell.add('late'),
  start: (ctx) => ctx.start(flow),
  send: (ctx) => ctx.send('run', 'late'),
  setTimer: (ctx) => ctx.setTimer('t', 10).add('late'),
  clearTimer: (ctx) => ctx.clearTimer('t'),
  delete: (ctx) => ctx.delete(),
  dispatch: (ctx) => ctx.dispatch(job),
};

test.each(['returned', 'thrown'])('the ctx of a handler that has %s is refused, even during a later one', (ending) => {
  let leaked: unknown;
  const actor = defineLog((state, ctx) => ({
    leak() {
      leaked = ctx;
      if (ending === 'thrown') throw new Error('No.');
    },
    later() {
      for (const [name, use] of Object.entries(USES))
        expect(() => use(leaked)).toThrow(`ctx.${name} was used after the handler "log.leak" had ended`);
      state.log.push('later');
    },
  }));
  const body = async ({ scope, engine, ref }) => {
    await Promise.all([ref.ask.leak().catch(() => {}), ref.ask.later()]);
    await scope.sleep(HOUR);
    expect([await logOf(ref), await engine.listActors({ actor }), await engine.list()]).toEqual([['later'], ['a'], []]);
  };
  return withActor(actor, body, { workflows: [flow] });
});

test('a late change is not stored, whether it comes at once, between messages or during one, and gives a warning', async () => {
  let sleep: (ms) => Promise<void>;
  const actor = defineLog(({ log }) => ({
    hasty() {
      void Promise.resolve().then(() => log.push('at once'));
      return log;
    },
    leak: (ms) => void sleep(ms).then(() => log.push(`after ${ms}`)),
    slow: (ms) => sleep(ms).then(() => log.push('slow')),
  }));
  await withActor(actor, async ({ scope, ref }) => {
    sleep = (ms) => scope.sleep(ms);
    expect(await ref.ask.hasty()).toEqual([]);
    for (const ms of [10, 100]) await ref.ask.leak(ms);
    await scope.sleep(50);
    await ref.ask.slow(200);
    await scope.sleep(HOUR);
    expect(await logOf(ref)).toEqual(['slow']);
  });
  expect(await takeWarnings()).toEqual(
    ['hasty', 'leak'].map((method) => expect.stringContaining(`changed after the handler "log.${method}" had ended`)),
  );
});

test("a factory may take its ctx apart, and gets each message's own key and signal", () => {
  const actor = defineLog((_, { idempotencyKey, ...rest }) => ({ look: () => [idempotencyKey, rest.signal.aborted] }));
  return withActor(actor, async ({ ref }) => {
    for (const idempotencyKey of 'xy')
      expect(await ref.askWith({ idempotencyKey }).look()).toEqual([idempotencyKey, false]);
  });
});
