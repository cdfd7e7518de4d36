import { simulate } from 'callboard/testing';
import { describe, expect, test } from 'vitest';
import { failure } from '../support/dispatcher.ts';
import { begin, DAY, despiteCrashes, engineOf, fail, HOUR, linesOf } from '../support/workflows.ts';

/** Starts a body, cancels it after an hour, and waits for its end. */
async function cancelled(scope, body) {
  const { run } = await begin(scope, body);
  await scope.sleep(HOUR);
  expect(await run.cancel('enough')).toBe(true);
  await run.result().catch(() => {});
  return { run, ...(await run.info()) };
}

describe('cancel', () => {
  test('a cancel stops the running step, and then undoes', () =>
    despiteCrashes(async (scope) => {
      const { run, state, error } = await cancelled(scope, async (_, wf) => {
        await wf.step('a', () => {}, { undo() {} });
        await wf.step('b', (ctx) => ctx.sleep(DAY));
      });
      expect([state, error.code, error.cause, scope.now()]).toEqual(['cancelled', 'ERR_CANCELLED', 'enough', HOUR]);
      expect(await linesOf(run)).toEqual([
        'step a completed',
        'cancel completed',
        'step b cancelled',
        'undo a completed',
      ]);
      expect(await run.cancel()).toBe(false);
    }));

  test('a run that is cancelled before it begins never runs its body', () =>
    simulate(async (scope) => {
      let calls = 0;
      const { workflow, run } = await begin(scope, () => calls++, undefined, { concurrency: 0 });
      expect(await run.status()).toBe('pending');
      await run.cancel();
      await engineOf(scope, [workflow]);
      expect([(await failure(run.result())).code, calls]).toEqual(['ERR_CANCELLED', 0]);
    }));

  test('a cancel ends the pause between attempts', () =>
    simulate(async (scope) => {
      const { state } = await cancelled(scope, (_, wf) =>
        wf.step('a', fail('no'), { retry: { attempts: 2, backoff: DAY } }),
      );
      expect([state, scope.now()]).toEqual(['cancelled', HOUR]);
    }));

  test.each([
    ['completed', () => 'fine'],
    ['faulted', fail('other')],
    ['cancelled', (wf) => wf.continueAsNew(1)],
    ['cancelled', (wf) => wf.step('late', fail('it ran'))],
  ])('the way out of the body decides the state: %s', (expected, leave) =>
    simulate(async (scope) => {
      const { state } = await cancelled(scope, (_, wf) => wf.sleep(DAY).catch(() => wf.cancelRequested && leave(wf)));
      expect(state).toBe(expected);
    }),
  );

  test('shielded work goes on, and may start, after a cancel', () =>
    despiteCrashes(async (scope) => {
      const { run, state } = await cancelled(scope, async (_, wf) => {
        try {
          await wf.sleep(DAY, { shield: true });
          await wf.sleep(DAY);
        } finally {
          await wf.step('tidy', () => {}, { shield: true });
        }
      });
      expect([state, scope.now(), (await linesOf(run)).at(-1)]).toEqual(['cancelled', DAY, 'step tidy completed']);
    }));

  test('a loop that swallows the cancellation is given up', () =>
    simulate(async (scope) => {
      const { state } = await cancelled(scope, async (_, wf) => {
        // Bounded, so that a failure of this test is no hang.
        for (let n = 0; n < 100_000; n++) await wf.receive('ping', { timeout: DAY }).catch(() => {});
      });
      expect(state).toBe('cancelled');
    }));
});

describe('retry', () => {
  /** Lets a body fault on its step `flaky`, and retries the run a day later with that mended. */
  async function retried(scope, body, prepare?) {
    let isBroken = true;
    const flaky = (wf) =>
      wf.step('flaky', (ctx) => (isBroken ? fail('no')() : ctx.attempt), { retry: { attempts: 2 } });
    const { engine, run } = await begin(scope, (_, wf) => body(wf, flaky));
    await prepare?.(engine);
    await failure(run.result());
    await scope.sleep(DAY);
    isBroken = false;
    await run.retry();
    const result = await run.result();
    const lines = await linesOf(run);
    return { result, lines: lines.slice(lines.indexOf('retry completed') + 1) };
  }

  test('a retry goes back to the failed step, with all its attempts', () =>
    despiteCrashes(async (scope) => {
      const body = (wf, flaky) => wf.step('a', () => {}).then(() => flaky(wf));
      expect(await retried(scope, body)).toEqual({ result: 1, lines: ['step flaky completed'] });
    }));

  test('a retry goes back to the first undone step, under a new key, and gets the later messages again', () =>
    despiteCrashes(async (scope) => {
      const keys = new Set();
      const body = async (wf, flaky) => {
        await wf.step('a', () => {});
        await wf.step('b', (ctx) => void keys.add(ctx.idempotencyKey), { undo() {} });
        return [await wf.receive('note'), await flaky(wf)];
      };
      const { result, lines } = await retried(scope, body, (engine) => engine.send('run', 'note', 'hi'));
      expect([result, keys.size]).toEqual([['hi', 1], 2]);
      expect(lines).toEqual(['step b completed', 'receive note completed', 'step flaky completed']);
    }));

  test('a retry keeps the result of a step that ran beside the failed one', () =>
    simulate(async (scope) => {
      const body = (wf, flaky) => Promise.all([flaky(wf), wf.step('b', (ctx) => ctx.sleep(HOUR), { shield: true })]);
      expect((await retried(scope, body)).lines).toEqual(['step flaky completed']);
    }));

  test('a step after the retry does not get the key of one that handled the fault', () =>
    simulate(async (scope) => {
      const keys = new Set();
      const note = (ctx) => void keys.add(ctx.idempotencyKey);
      await retried(scope, async (wf, flaky) => {
        await flaky(wf).catch((error) => wf.step('alert', note).then(() => Promise.reject(error)));
        await wf.step('pay', note);
      });
      expect(keys.size).toBe(2);
    }));

  test('a body that throws by itself faults again on a retry, until it is mended', () =>
    simulate(async (scope) => {
      let isBroken = true;
      const { run } = await begin(scope, (_, wf) => wf.step('a', () => 1).then((n) => (isBroken ? fail('bug')() : n)));
      await failure(run.result());
      await run.retry();
      expect((await failure(run.result())).message).toBe('bug');
      isBroken = false;
      await run.retry();
      expect(await run.result()).toBe(1);
    }));

  test('a receive that timed out gets its time again', () =>
    simulate(async (scope) => {
      const { engine, run } = await begin(scope, (_, wf) => wf.receive('answer', { timeout: DAY }));
      await failure(run.result());
      await run.retry();
      await scope.sleep(HOUR);
      await engine.send('run', 'answer', 42);
      expect(await run.result()).toBe(42);
    }));

  test('only a faulted run can be retried', () =>
    simulate(async (scope) => {
      const { run } = await begin(scope, (_, wf) => wf.sleep(DAY));
      expect((await failure(run.retry())).code).toBe('ERR_RUN_CONFLICT');
      await run.result();
      expect((await failure(run.retry())).message).toContain('is completed');
    }));
});
