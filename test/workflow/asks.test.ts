import { race } from 'callboard';
import { simulate } from 'callboard/testing';
import { describe, expect, test } from 'vitest';
import { assign, createMachine } from 'xstate';
import { failure, open } from '../support/dispatcher.ts';
import { takeWarnings } from '../support/warnings.ts';
import { begin, DAY, despiteCrashes, engineOf, fail, HOUR } from '../support/workflows.ts';

const CLOSED = { code: 'ERR_CLOSED' };

async function collect(values) {
  const seen = [];
  for await (const value of values) seen.push(value);
  return seen;
}

describe('wf.answer', () => {
  const verify = (code) => (code === 1234 ? 'welcome' : fail(`${code} is wrong`)());

  test('in a loop, answers asks in their order', () =>
    despiteCrashes(async (scope) => {
      const { engine, run } = await begin(scope, async (_, wf) => {
        let total = 0;
        while (total < 6) await wf.answer('add', (amount) => (total += amount));
        return total;
      });
      expect(await Promise.all([1, 2, 3].map((amount) => engine.ask('run', 'add', amount)))).toEqual([1, 3, 6]);
      expect(await run.result()).toBe(6);
    }));

  test('rejects an ask for which its handler throws, and takes the next', () =>
    despiteCrashes(async (scope) => {
      const { engine, run } = await begin(scope, (_, wf) => wf.answer('confirm', verify));
      expect(await failure(engine.ask('run', 'confirm', 1))).toEqual(new Error('1 is wrong'));
      expect([await engine.ask('run', 'confirm', 1234), await run.result()]).toEqual(['welcome', 'welcome']);
    }));

  test('keeps its deadline through asks that it turns down', () =>
    simulate(async (scope) => {
      const { engine, run } = await begin(scope, (_, wf) => wf.answer('confirm', verify, { timeout: DAY }));
      await scope.sleep(HOUR);
      await failure(engine.ask('run', 'confirm', 1));
      expect([(await failure(run.result())).code, scope.now()]).toEqual(['ERR_TIMEOUT', DAY]);
    }));

  test.for([
    ['race', race],
    ['Promise.race', (tasks) => Promise.race(tasks)],
  ])('that loses a %s takes no ask', ([, first]) =>
    despiteCrashes(async (scope) => {
      const { engine } = await begin(scope, async (_, wf) => {
        for (let hour = 0; hour < 5; hour++) await first([wf.answer('hour', () => hour), wf.sleep(HOUR)]);
      });
      await scope.sleep(2.5 * HOUR);
      expect([await engine.ask('run', 'hour'), await engine.ask('run', 'hour')]).toEqual([2, 3]);
    }),
  );

  test('lets an async handler use steps, for one ask at a time and past its timeout', () =>
    despiteCrashes(async (scope) => {
      const { engine, run } = await begin(scope, (_, wf) => {
        const slowly = async (code) => verify(await wf.step('look up', (ctx) => ctx.sleep(HOUR).then(() => code)));
        return wf.answer('confirm', slowly, { timeout: HOUR / 2 });
      });
      const [wrong, right, late] = [1, 1234, 1234].map((code) =>
        engine.ask('run', 'confirm', code).catch((error) => error),
      );
      expect([await wrong, await right, await late]).toMatchObject([{ message: '1 is wrong' }, 'welcome', CLOSED]);
      expect(await run.result()).toBe('welcome');
    }));

  test.for([
    ['alone', () => {}],
    ['beside another wait', (wf) => wf.sleep(DAY)],
  ])('whose handler does real I/O %s keeps the run, and tells the caller why', async ([, beside]) => {
    const { engine, run } = await begin(open(), (_, wf) =>
      Promise.all([wf.answer('read', () => new Promise(setImmediate)), beside(wf)]),
    );
    const problem = { code: 'ERR_NONDETERMINISM', message: expect.stringContaining('Move that into a step') };
    expect([await failure(engine.ask('run', 'read')), await failure(run.result())]).toMatchObject([problem, problem]);
    expect(await run.status()).toBe('running');
  });

  test('rejects an answer that cannot be stored, and takes the next ask', () =>
    simulate(async (scope) => {
      const { engine } = await begin(scope, (_, wf) => wf.answer('get', (isFine) => (isFine ? 1 : () => {})));
      expect([(await failure(engine.ask('run', 'get'))).code, await engine.ask('run', 'get', true)]).toEqual([
        'ERR_NOT_STORABLE',
        1,
      ]);
    }));

  test('warns if its handler throws for a message that was only sent', async () => {
    await simulate(async (scope) => {
      const { engine } = await begin(scope, (_, wf) => wf.answer('confirm', verify));
      await engine.send('run', 'confirm', 1);
      await engine.ask('run', 'confirm', 1234);
    });
    expect(await takeWarnings()).toEqual([expect.stringContaining('Use engine.ask')]);
  });
});

describe('an ask', () => {
  test('rejects if its run takes it with wf.receive, ends first, is killed, or does not exist', () =>
    simulate(async (scope) => {
      const { engine, run } = await begin(scope, (_, wf) => wf.receive('a').then(() => wf.sleep(DAY)));
      expect((await failure(engine.ask('run', 'a'))).message).toContain('Use wf.answer');
      const unanswered = failure(engine.ask('run', 'b'));
      await run.kill();
      const errors = [await unanswered, await failure(engine.ask('run', 'b')), await failure(engine.ask('other', 'b'))];
      expect(errors).toMatchObject([CLOSED, CLOSED, { code: 'ERR_UNKNOWN_RUN' }]);
    }));

  test('that has timed out stays, and its key gets the answer', () =>
    simulate(async (scope) => {
      const { engine } = await begin(scope, (_, wf) => wf.sleep(DAY).then(() => wf.answer('double', (n) => 2 * n)));
      const ask = (timeout?) => engine.ask('run', 'double', 4, { idempotencyKey: 'k', timeout });
      expect([(await failure(ask(HOUR))).code, await ask()]).toEqual(['ERR_TIMEOUT', 8]);
    }));

  test('is a repeat even if the fields of its payload come in another order', () =>
    simulate(async (scope) => {
      const { engine } = await begin(scope, (_, wf) => wf.answer('a', JSON.stringify).then(() => wf.sleep(DAY)));
      const key = { idempotencyKey: 'k' };
      const first = await engine.ask('run', 'a', { x: 1, y: [{ p: 2, q: 3 }] }, key);
      expect(await engine.ask('run', 'a', { y: [{ q: 3, p: 2 }], x: 1 }, key)).toBe(first);
    }));

  test('is refused if its key was used for another payload, another type or a send', () =>
    simulate(async (scope) => {
      const { engine } = await begin(scope, (_, wf) => wf.answer('a', String).then(() => wf.sleep(DAY)));
      const key = { idempotencyKey: 'k' };
      await engine.ask('run', 'a', 1, key);
      const others = [engine.ask('run', 'a', 2, key), engine.ask('run', 'b', 1, key), engine.send('run', 'a', 1, key)];
      expect(await Promise.all(others.map(failure))).toMatchObject(others.map(() => ({ code: 'ERR_RUN_CONFLICT' })));
    }));

  test('rejects if its run continues as new while the handler is at work', () =>
    despiteCrashes(async (scope) => {
      const { engine, run } = await begin(scope, async (isNew, wf) => {
        if (isNew) return wf.receive('never');
        await Promise.race([wf.answer('slow', () => wf.sleep(DAY)), wf.sleep(HOUR)]);
        return wf.continueAsNew(true);
      });
      expect(await failure(engine.ask('run', 'slow'))).toMatchObject({
        ...CLOSED,
        message: expect.stringContaining('as new'),
      });
      expect(await run.status()).toBe('running');
    }));

  test('keeps its first answer when a retry hands it to the handler again', async () => {
    await despiteCrashes(async (scope) => {
      let era = 'first';
      const { engine, run } = await begin(scope, async (_, wf) => {
        const made = await wf.step('make', () => era, { undo() {} });
        await wf.answer('which', () => made);
        await wf.step('use', () => made === 'first' && fail('Broken')());
        return made;
      });
      const ask = () => engine.ask('run', 'which', undefined, { idempotencyKey: 'k' });
      expect(await ask()).toBe('first');
      await failure(run.result());
      era = 'second';
      await run.retry();
      for (let turn = 0; turn < 10; turn++) expect(await ask()).toBe('first');
      expect(await run.result()).toBe('second');
    });
  });

  test('of a statechart is answered with where its event has led, once for a key', () =>
    despiteCrashes(async (scope) => {
      const add = { actions: assign({ total: ({ context, event }) => context.total + event.payload }) };
      const machine = createMachine({ context: { total: 0 }, initial: 'open', states: { open: { on: { add } } } });
      const { engine } = await begin(scope, machine);
      const ask = (idempotencyKey) => engine.ask('run', 'add', 2, { idempotencyKey });
      const answers = [await ask('a'), await ask('b'), await ask('a')];
      expect(answers).toEqual([2, 4, 2].map((total) => ({ value: 'open', context: { total } })));
      expect(await failure(engine.ask('run', 'other'))).toMatchObject(CLOSED);
    }));
});

describe('progress', () => {
  test('can be left early, even while it waits for a value', () =>
    simulate(async (scope) => {
      const { run } = await begin(scope, async (_, wf) => {
        wf.progress(1);
        await wf.sleep(DAY);
        wf.progress(2);
      });
      for await (const value of run.progress()) if (value === 1) break;
      const values = run.progress();
      await values.next();
      const waiting = values.next();
      await scope.sleep(HOUR);
      await values.return();
      expect([(await waiting).done, scope.now(), (await run.info()).progress]).toEqual([true, HOUR, 1]);
      expect(await collect(run.progress())).toEqual([1, 2]);
    }));

  test('rejects when its engine closes first', () =>
    simulate(async (scope) => {
      await begin(scope, (_, wf) => wf.sleep(DAY));
      const client = await engineOf(scope, []);
      const following = failure(collect((await client.get('run')).progress()));
      await client.close();
      expect(await following).toMatchObject(CLOSED);
    }));

  test('goes on through a retry, with what follows from a step that ended after the fault', () =>
    despiteCrashes(async (scope) => {
      let isBroken = true;
      const { run } = await begin(scope, async (_, wf) => {
        wf.progress('begun');
        const slow = wf.step('slow', (ctx) => ctx.sleep(HOUR), { shield: true }).then(() => wf.progress('slow'));
        await Promise.all([slow, wf.step('shaky', () => isBroken && fail('Broken')())]);
        wf.progress('done');
      });
      expect(await collect(run.progress())).toEqual(['begun']);
      isBroken = false;
      await run.retry();
      expect(await collect(run.progress())).toEqual(['begun', 'slow', 'done']);
    }));
});
