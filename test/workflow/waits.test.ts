import { all, race, whenAll } from 'callboard';
import { simulate } from 'callboard/testing';
import { describe, expect, test } from 'vitest';
import { failure } from '../support/dispatcher.ts';
import { begin, DAY, despiteCrashes, engineOf, fail, HOUR, linesOf, resultOf } from '../support/workflows.ts';

const slow = (wf, name, ms, options?) => wf.step(name, (ctx) => ctx.sleep(ms).then(() => name), options);

describe('sleep and receive', () => {
  test.each([
    [5, 30],
    [40, 40],
  ])('a sleep of 30 days, with no engine from day 3 to day %i, ends on day %i', (back, end) =>
    simulate(async (scope) => {
      const { engine, workflow } = await begin(scope, (_, wf) => wf.sleep(30 * DAY));
      await scope.sleep(3 * DAY);
      await engine.close();
      await scope.sleep((back - 3) * DAY);
      await (await (await engineOf(scope, [workflow])).get('run')).result();
      expect(scope.now()).toBe(end * DAY);
    }),
  );

  test('parking a run triggers neither catch nor finally', () =>
    despiteCrashes(async (scope) => {
      const log = new Set();
      const { run } = await begin(scope, async (_, wf) => {
        try {
          await wf.sleep(DAY);
        } catch {
          log.add('catch');
        } finally {
          log.add(`finally at ${scope.now()}`);
        }
      });
      await run.result();
      expect([...log]).toEqual([`finally at ${DAY}`]);
    }));

  test('messages wait until they are received, by type and in order', () =>
    despiteCrashes(async (scope) => {
      const { engine, run } = await begin(scope, async (_, wf) => [
        await wf.receive('b'),
        ...(await all([wf.receive('a'), wf.receive('a')])),
      ]);
      for (const [n, type] of [...'aaab'].entries()) await engine.send('run', type, n);
      expect(await run.result()).toEqual([3, 0, 1]);
    }));

  test.each([
    [HOUR, 'yes'],
    [2 * DAY, 'ERR_TIMEOUT'],
  ])('a message sent at %i ms gives %s, however late an engine looks', (sentAt, outcome) =>
    simulate(async (scope) => {
      const body = (_, wf) => wf.receive('answer', { timeout: DAY }).catch((error) => error.code);
      const { engine, workflow } = await begin(scope, body);
      await scope.sleep(1);
      await engine.close();
      await scope.sleep(sentAt);
      await (await engineOf(scope, [])).send('run', 'answer', 'yes');
      await scope.sleep(9 * DAY);
      expect(await (await (await engineOf(scope, [workflow])).get('run')).result()).toBe(outcome);
    }),
  );

  test('three messages race a timer, with a crash after each event, and the winner never changes', () =>
    despiteCrashes(async (scope) => {
      const winners = new Set();
      const { engine, run } = await begin(scope, async (_, wf) => {
        winners.add(await Promise.race([wf.sleep(DAY), ...[...'abc'].map((type) => wf.receive(type))]));
        await wf.sleep(2 * DAY);
      });
      for (const type of 'bca') {
        await engine.send('run', type, type);
        engine.crash();
      }
      await run.result();
      expect([...winners]).toEqual(['b']);
    }));

  test('a receive that loses race() takes no message', () =>
    despiteCrashes(async (scope) => {
      const { engine, run } = await begin(scope, async (_, wf) => [
        await race([wf.receive('a'), wf.receive('b')]),
        await wf.receive('b'),
      ]);
      await Promise.all([engine.send('run', 'a', 1), engine.send('run', 'b', 2)]);
      expect(await run.result()).toEqual([1, 2]);
    }));
});

describe('branches', () => {
  test.each([
    ['all', all],
    ['whenAll', whenAll],
    ['Promise.all', (tasks) => Promise.all(tasks)],
  ])('%s runs steps side by side', (_, join) =>
    despiteCrashes(async (scope) => {
      const { run } = await begin(scope, (_, wf) => join([slow(wf, 'a', 2 * HOUR), slow(wf, 'b', HOUR)]));
      expect(await run.result()).toEqual(['a', 'b']);
    }),
  );

  test('all() of nothing completes', async () => expect(await resultOf(() => all([]))).toEqual([]));

  test.each([
    ['race', race],
    ['Promise.race', (tasks) => Promise.race(tasks)],
    ['Promise.race against all()', ([loser, winner]) => Promise.race([all([loser]), winner])],
  ])('the loser of %s is cancelled', (_, first) =>
    simulate(async (scope) => {
      const { run } = await begin(scope, (_, wf) => first([slow(wf, 'a', DAY), slow(wf, 'b', HOUR)]));
      expect([await run.result(), scope.now()]).toEqual(['b', HOUR]);
      expect(await linesOf(run)).toEqual(['step b completed', 'step a cancelled']);
    }),
  );

  test('a fault in all() cancels the other steps, and one that completes anyway is undone', () =>
    simulate(async (scope) => {
      const stubborn = (ctx) => ctx.sleep(DAY).catch(() => {});
      const { run } = await begin(scope, (_, wf) =>
        all([wf.step('a', stubborn, { undo() {} }), wf.step('b', fail('no'))]),
      );
      expect((await failure(run.result())).message).toBe('no');
      expect(await linesOf(run)).toEqual(['step b faulted', 'step a completed', 'undo a completed']);
    }));

  test('a step that was never awaited is seen through, and a wait is dropped', () =>
    simulate(async (scope) => {
      const { run } = await begin(
        scope,
        (_, wf) => void [slow(wf, 'a', HOUR), all([slow(wf, 'b', HOUR)]), wf.sleep(DAY)],
      );
      await run.result();
      expect([await linesOf(run), scope.now()]).toEqual([['step a completed', 'step b completed'], HOUR]);
    }));

  test.each([0, DAY])('the fault of a step that was never awaited faults a body that sleeps %i ms', async (ms) => {
    const body = async (_, wf) => {
      wf.step('a', fail('lost'));
      if (ms) await wf.sleep(ms);
    };
    await expect(resultOf(body)).rejects.toThrow('lost');
  });
});

describe('continue as new', () => {
  test('100 messages that arrive while the run continues as new every ten are handled once each, in order', () =>
    despiteCrashes(async (scope) => {
      const body = async (seen, wf) => {
        for (let n = 0; n < 10; n++) seen.push(await wf.receive('number'));
        return seen.length < 100 ? wf.continueAsNew(seen) : seen;
      };
      const { engine, run } = await begin(scope, body, []);
      const numbers = Array.from({ length: 100 }, (_, n) => n);
      for (const n of numbers) await engine.send('run', 'number', n);
      expect(await run.result()).toEqual(numbers);
      expect(await linesOf(run)).toHaveLength(10);
    }));

  test('each generation has keys of its own', async () => {
    const body = async (keys, wf) => {
      keys.push(await wf.step('a', (ctx) => ctx.idempotencyKey));
      return keys.length < 3 ? wf.continueAsNew(keys) : new Set(keys).size;
    };
    expect(await resultOf(body, [])).toBe(3);
  });

  test('a cancel reaches a run that does nothing but continue as new', () =>
    simulate(async (scope) => {
      const { run } = await begin(scope, (n, wf) => wf.continueAsNew(n + 1), 0);
      while ((await run.info()).input < 3);
      await run.cancel();
      expect((await failure(run.result())).code).toBe('ERR_CANCELLED');
    }));
});
