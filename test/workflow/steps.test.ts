import { defineJob } from 'callboard';
import { simulate } from 'callboard/testing';
import { describe, expect, test } from 'vitest';
import { failure, open } from '../support/dispatcher.ts';
import { echo } from '../support/jobs.js';
import { begin, DAY, despiteCrashes, fail, HOUR, linesOf, resultOf } from '../support/workflows.ts';

describe('steps', () => {
  test('a run completes wherever its engine crashes, and a step that the body has heard of never runs again', () =>
    despiteCrashes(async (scope) => {
      const heard = new Set();
      const { run } = await begin(scope, async (_, wf) => {
        let sum = 0;
        for (const n of [1, 2, 3]) {
          sum += await wf.step(`add ${n}`, () => (heard.has(n) ? Number.NaN : n));
          heard.add(n);
        }
        return sum;
      });
      expect(await run.result()).toBe(6);
      expect(await linesOf(run)).toEqual([1, 2, 3].map((n) => `step add ${n} completed`));
    }));

  test('attempts and their pauses count across crashes, under one idempotency key', () =>
    despiteCrashes(async (scope) => {
      const [attempts, keys] = [new Set(), new Set()];
      const work = (ctx) => {
        attempts.add(`${ctx.attempt} on day ${ctx.now() / DAY}`);
        keys.add(ctx.idempotencyKey);
        throw new Error(`attempt ${ctx.attempt}`);
      };
      const { run } = await begin(scope, (_, wf) => wf.step('flaky', work, { retry: { attempts: 3, backoff: DAY } }));
      expect((await failure(run.result())).message).toBe('attempt 3');
      expect([...attempts]).toEqual(['1 on day 0', '2 on day 1', '3 on day 2']);
      expect(keys.size).toBe(1);
    }));

  test('a fault that "when" refuses is not retried', async () => {
    const retry = { attempts: 5, when: (error) => error.message !== 'attempt 2' };
    const body = (_, wf) => wf.step('a', (ctx) => fail(`attempt ${ctx.attempt}`)(), { retry });
    await expect(resultOf(body)).rejects.toThrow('attempt 2');
  });

  test('each attempt has the whole timeout', () =>
    simulate(async (scope) => {
      const options = { timeout: HOUR, retry: { attempts: 2, backoff: 0 } };
      const { run } = await begin(scope, (_, wf) => wf.step('slow', (ctx) => ctx.sleep(DAY), options));
      expect((await failure(run.result())).code).toBe('ERR_TIMEOUT');
      expect(scope.now()).toBe(2 * HOUR);
    }));

  test.each(['sleep', 'receive', 'step', 'child', 'dispatch', 'random', 'continueAsNew'])(
    'wf.%s inside a step is a usage error, and is not retried',
    (method) =>
      simulate(async (scope) => {
        const { run } = await begin(scope, (_, wf) => wf.step('a', () => wf[method](1), { retry: { attempts: 3 } }));
        expect((await failure(run.result())).message).toContain(`wf.${method} was called inside a step`);
        expect(await linesOf(run)).toEqual(['step a faulted']);
      }),
  );

  test("a step's refused cancel of a wait leaves the wait as it was", () =>
    simulate(async (scope) => {
      const { run } = await begin(scope, async (_, wf) => {
        const nap = wf.sleep(DAY);
        const error = await wf.step('meddle', () => nap.cancel()).catch((thrown) => thrown);
        return [error.name, nap.cancelRequested];
      });
      expect(await run.result()).toEqual(['TypeError', false]);
    }));

  test('a job is a step, whether its thread or its engine crashes', () =>
    despiteCrashes(async (scope) => {
      const double = defineJob(import.meta.url, 'double', (n) => 2 * n);
      const retry = { attempts: 4 };
      const { run } = await begin(
        scope,
        async (n, wf) => wf.dispatch(double, await wf.dispatch(double, n, { retry }), { retry }),
        3,
      );
      expect(await run.result()).toBe(12);
    }));

  test('steps, jobs and sleeps work on the real clock and threads', async () => {
    const { engine, run } = await begin(open(), async (_, wf) => {
      await wf.sleep(1);
      return wf.dispatch(echo, await wf.step('a', () => new Promise((resolve) => setImmediate(resolve, 7))));
    });
    expect(await run.result()).toBe(7);
    await engine.close();
  });
});

describe('undo', () => {
  const saga = (log, last) => async (_, wf) => {
    for (const name of ['a', 'b']) await wf.step(name, () => name.toUpperCase(), { undo: (result) => log.add(result) });
    await last(wf);
  };

  test('a fault undoes the finished steps in reverse, each with its result, and not the failed one', () =>
    despiteCrashes(async (scope) => {
      const log = new Set();
      const { run } = await begin(
        scope,
        saga(log, (wf) => wf.step('c', fail('no'), { undo: () => log.add('C') })),
      );
      expect((await failure(run.result())).message).toBe('no');
      expect([...log]).toEqual(['B', 'A']);
    }));

  test('a run that completes undoes nothing, though it caught a fault', async () => {
    const log = new Set();
    await resultOf(saga(log, (wf) => wf.step('c', fail('no')).catch(() => {})));
    expect([...log]).toEqual([]);
  });

  test('an undo is retried as its step is; if it still faults, the others run and the run reports both', () =>
    simulate(async (scope) => {
      const log = new Set();
      const last = async (wf) => {
        await wf.step('c', () => 1, { undo: fail('stuck'), retry: { attempts: 2 } });
        throw new Error('no');
      };
      const { run } = await begin(scope, saga(log, last));
      const error = await failure(run.result());
      expect(error.errors.map(({ message }) => message)).toEqual(['no', 'stuck']);
      expect((await linesOf(run)).slice(3)).toEqual([
        'undo c retrying',
        'undo c faulted',
        'undo b completed',
        'undo a completed',
      ]);
    }));
});

describe('values', () => {
  const cycle = { self: undefined };
  cycle.self = cycle;
  const values = [new Date(5), new Map([[1, new Set([2n])]]), 10n ** 30n, Uint8Array.of(1, 2), Buffer.from('hi')];
  values.push(undefined, null, -0, Number.NaN, /a/gi, '\0𝒳\ud800\'"; --', cycle);

  test('a value is the same at first and on replay, as input, result of a step, message and result of the run', () =>
    simulate(async (scope) => {
      const seen = [];
      const body = async (input, wf) => {
        for (const value of input) seen.push(await wf.step('give', () => value));
        await wf.sleep(DAY);
        return wf.receive('𝒳');
      };
      const { engine, run } = await begin(scope, body, values, { cache: 0 });
      await scope.sleep(2 * DAY);
      await engine.send('run', '𝒳', values);
      expect(await run.result()).toStrictEqual(values);
      expect(seen).toStrictEqual([...values, ...values, ...values]);
    }));

  test('an error keeps its class, cause and the properties that can be stored', async () => {
    const thrown = Object.assign(new RangeError('far', { cause: new TypeError('why') }), { code: 'E_FAR', hook() {} });
    const error = await failure(resultOf((_, wf) => wf.step('a', () => Promise.reject(thrown))));
    expect(error).toBeInstanceOf(RangeError);
    expect(error).toMatchObject({ message: 'far', code: 'E_FAR', stack: thrown.stack, cause: { name: 'TypeError' } });
  });

  test.each(['text', undefined, null, 0])('a step may throw %s', async (thrown) => {
    const body = (_, wf) => wf.step('a', () => Promise.reject(thrown), { retry: { attempts: 2 } });
    expect(await failure(resultOf(body))).toBe(thrown);
  });

  test('an error over the limit keeps its code and the start of its message', async () => {
    const thrown = Object.assign(new Error('x'.repeat(50_000)), { code: 'E_BIG' });
    const body = (_, wf) => wf.step('a', () => Promise.reject(thrown));
    const error = await failure(resultOf(body, undefined, { maxValueSize: 10_000 }));
    expect([error.code, error.message.length]).toEqual(['E_BIG', 2_000]);
  });

  test.each([
    ['a function', { f() {} }, 'cannot be stored at .f'],
    ['a value over the limit', 'é'.repeat(6_000), 'over the limit of 10000'],
  ])('%s is refused wherever it would be stored', (_, value, words) =>
    simulate(async (scope) => {
      const refusal = { code: 'ERR_NOT_STORABLE', message: expect.stringContaining(words) };
      let calls = 0;
      const body = async (_, wf) => {
        const error = await wf.step('a', () => ++calls && value, { retry: { attempts: 3 } }).catch((thrown) => thrown);
        return error.code === refusal.code && value;
      };
      const { engine, workflow, run } = await begin(scope, body, undefined, { maxValueSize: 10_000 });
      expect(await failure(engine.start(workflow, value))).toMatchObject(refusal);
      expect(await failure(engine.send('run', 'a', value))).toMatchObject(refusal);
      expect(await failure(run.result())).toMatchObject(refusal);
      expect(calls).toBe(1);
    }),
  );

  test('time and randomness are the same on replay, and differ between draws and runs', () =>
    simulate(async (scope) => {
      const seen = new Set();
      const { engine, workflow, run } = await begin(scope, async (_, wf) => {
        const draws = [wf.random(), wf.random()];
        seen.add([wf.id, wf.now(), ...draws].join());
        await wf.sleep(DAY);
        return draws;
      });
      const draws = [...(await run.result()), ...(await (await engine.start(workflow)).result())];
      expect([seen.size, new Set(draws).size]).toEqual([2, 4]);
      expect(draws.every((draw) => draw >= 0 && draw < 1)).toBe(true);
    }));
});
