// What becomes of the promises that a body makes, and of the receives that lose their races.

import { all, whenAny } from 'callboard';
import { simulate } from 'callboard/testing';
import { describe, expect, test } from 'vitest';
import { createMachine } from 'xstate';
import { failure, gate, open } from '../support/dispatcher.ts';
import { application, run as execute, node } from '../support/process.ts';
import { takeWarnings } from '../support/warnings.ts';
import { begin, DAY, fail, HOUR, linesOf, resultOf } from '../support/workflows.ts';

describe.each([0, 1_000])('with a cache of %i', (cache) => {
  const options = { cache };

  describe('a promise that rejects', () => {
    const later = async (wf, error = new Error('late')) => {
      await wf.sleep(HOUR);
      throw error;
    };

    test('is no fault if it is the cancellation of a branch that nobody awaits', () =>
      simulate(async (scope) => {
        const body = async (_, wf) => {
          const reminder = (async () => {
            await wf.sleep(DAY);
            await wf.step('remind', () => {});
          })();
          await wf.receive('ok');
          await reminder;
        };
        const { run } = await begin(scope, body, undefined, options);
        await scope.sleep(HOUR);
        await run.cancel();
        expect([(await failure(run.result())).code, await run.status()]).toEqual(['ERR_CANCELLED', 'cancelled']);
      }));

    test.each([
      ['await', async (promise) => await promise],
      ['return', async (promise) => promise],
      ['then', (promise) => promise.then(() => {})],
      ['finally', (promise) => promise.finally(() => {})],
      ['Promise.all', (promise) => Promise.all([promise])],
      ['Promise.any', (promise) => Promise.any([promise]).catch(({ errors }) => Promise.reject(errors[0]))],
      [
        'for await',
        async (promise) => {
          for await (const _ of [promise]);
        },
      ],
    ])('is an ordinary error to a later %s', async (_, use) => {
      const body = async (_, wf) => {
        const promise = later(wf);
        await wf.sleep(DAY);
        return use(promise).catch(({ message }) => message);
      };
      expect(await resultOf(body, undefined, options)).toBe('late');
    });

    test.each([
      ['an async function', (wf) => later(wf)],
      ['an async function that returns a task', async (wf) => wf.step('b', fail('late'))],
      ['a then', (wf) => wf.step('b', fail('late')).then(() => {})],
      ['a finally', (wf) => later(wf).finally(() => {})],
      ['Promise.all', (wf) => Promise.all([wf.step('b', fail('late'))])],
      ['Promise.resolve of one', (wf) => Promise.resolve(later(wf))],
      ['the second of several', (wf) => [wf.sleep(1).then(() => {}), later(wf), wf.sleep(1).then(() => {})]],
      ['Promise.reject', () => Promise.reject(new Error('late'))],
      ['a subclass', () => class extends Promise {}.reject(new Error('late'))],
      [
        'an async generator',
        (wf) =>
          (async function* () {
            yield later(wf);
          })().next(),
      ],
    ])('faults the run at its end, with undos, if it is %s that nobody awaits', (_, start) =>
      simulate(async (scope) => {
        const body = async (_, wf) => {
          await wf.step('a', () => {}, { undo() {} });
          start(wf);
          await wf.sleep(DAY);
        };
        const { run } = await begin(scope, body, undefined, options);
        expect([(await failure(run.result())).message, scope.now()]).toEqual(['late', DAY]);
        expect((await linesOf(run)).at(-1)).toBe('undo a completed');
      }),
    );

    test.each([
      ['await', async (task) => await task],
      [
        'for await',
        async (task) => {
          for await (const _ of [task]);
        },
      ],
      [
        'a generator',
        async (task) => {
          for await (const _ of (async function* () {
            yield task;
          })());
        },
      ],
      [
        'a delegating generator',
        async (task) => {
          for await (const _ of (async function* () {
            yield* [task];
          })());
        },
      ],
      ['a promise made by hand', (task) => new Promise((resolve, reject) => task.then(resolve, reject))],
      ['a combinator', async (task) => await all([task])],
    ])('is handled once the body has caught the fault of a task through %s', async (_, use) => {
      const body = (_, wf) => use(wf.step('a', fail('caught'))).catch(({ message }) => message);
      expect(await resultOf(body, undefined, options)).toBe('caught');
    });

    test('is retried from the step that failed', () =>
      simulate(async (scope) => {
        let isBroken = true;
        const body = async (_, wf) => {
          void wf.step('a', () => isBroken && fail('late')()).then(() => {});
          await wf.sleep(HOUR);
          return 'done';
        };
        const { run } = await begin(scope, body, undefined, options);
        await failure(run.result());
        isBroken = false;
        await run.retry();
        await run.result();
        expect(await linesOf(run)).toContain('step a completed');
      }));
  });

  describe('a receive that has lost a race', () => {
    const byHand = (tasks) => new Promise((resolve, reject) => tasks.map((task) => task.then(resolve, reject)));
    const RACES = {
      'Promise.race': (tasks) => Promise.race(tasks),
      'Promise.any': (tasks) => Promise.any(tasks),
      'Promise.race of promises': (tasks) => Promise.race(tasks.map((task) => Promise.resolve(task))),
      'a race by hand': byHand,
      whenAny: async (tasks) => (await whenAny(tasks)).task,
    };
    /** The result of a body that is sent 'ok' at these times. */
    const sentAt = (times, body) =>
      simulate(async (scope) => {
        const { engine, run } = await begin(scope, body, undefined, options);
        for (const [index, time] of times.entries())
          await scope.sleep(time - scope.now()).then(() => engine.send('run', 'ok', `message ${index}`));
        return run.result();
      });

    describe.each(Object.entries(RACES))('of %s', (_, race) => {
      const rounds = (receiveIn) => async (_, wf) => {
        const receive = receiveIn(wf);
        for (let round = 1; round <= 5; round++) {
          const message = await race([receive(), wf.sleep(DAY)]);
          if (message) return [round, message];
          await wf.step('remind', (ctx) => ctx.sleep(HOUR));
        }
        return ['expired', await receive()];
      };
      const once = (wf) => {
        const task = wf.receive('ok');
        return () => task;
      };

      test.each([
        ['in round 3', 2.5 * DAY, 3],
        ['between rounds', DAY + HOUR / 2, 2],
        ['after the last round', 9 * DAY, 'expired'],
      ])('leaves a message %s to whoever waits next, itself or another', async (_, time, round) => {
        expect(
          await sentAt(
            [time],
            rounds((wf) => () => wf.receive('ok')),
          ),
        ).toEqual([round, 'message 0']);
        expect(await sentAt([time], rounds(once))).toEqual([round, 'message 0']);
        expect(await takeWarnings()).toEqual([]);
      });
    });

    test('is none that a callback has handed to a promise of its own', async () => {
      const ask = async (wf) =>
        wf
          .step('ask', () => {})
          .then(() => ({ answer: new Promise((resolve, reject) => wf.receive('ok').then(resolve, reject)) }));
      expect(await sentAt([DAY], async (_, wf) => (await ask(wf)).answer)).toBe('message 0');
      expect(await takeWarnings()).toEqual([]);
    });

    test('is none that is polled', async () => {
      const body = async (_, wf) => {
        const stop = Promise.resolve(wf.receive('ok'));
        for (let hours = 0; hours < 9; hours++) {
          if (await Promise.race([stop, false])) return hours;
          await wf.sleep(HOUR);
        }
      };
      expect(await sentAt([3.5 * HOUR], body)).toBe(4);
    });

    test('takes a message if another branch awaits it', async () => {
      const body = async (_, wf) => {
        const promise = Promise.resolve(wf.receive('ok'));
        const other = (async () => await promise)();
        await Promise.race([promise, wf.sleep(HOUR)]);
        return [await other, await wf.receive('ok')];
      };
      expect(await sentAt([DAY, DAY], body)).toEqual(['message 0', 'message 1']);
    });

    test('is also one whose Promise.all has failed', async () => {
      const body = async (_, wf) => {
        await Promise.all([wf.receive('ok'), wf.step('a', fail('no'))]).catch(() => {});
        return wf.receive('ok');
      };
      expect(await sentAt([DAY], body)).toBe('message 0');
    });

    test('gets a message that came within its timeout, however late it is awaited', async () => {
      const body = async (_, wf) => {
        const task = wf.receive('ok', { timeout: 2 * DAY });
        await Promise.race([task, wf.sleep(HOUR)]);
        await wf.sleep(3 * DAY);
        return task;
      };
      expect(await sentAt([DAY], body)).toBe('message 0');
    });

    test.each([
      ['a then', (wf, type) => wf.receive(type).then((message) => ({ message }))],
      ['an async function', async (wf, type) => ({ message: await wf.receive(type) })],
    ])('behind %s is warned of once, with the fix', async (name, wrap) => {
      const body = async (_, wf) => {
        for (let round = 0; round < 5; round++) await Promise.race([wrap(wf, `${name} ${cache}`), wf.sleep(DAY)]);
      };
      await resultOf(body, undefined, options);
      expect(await takeWarnings()).toEqual([expect.stringMatching(/wf\.receive.*Race the receive itself/)]);
    });

    test('is none of several that are awaited side by side', async () => {
      const body = (_, wf) => Promise.all([wf.receive('ok'), wf.receive('ok'), wf.sleep(HOUR)]);
      expect(await sentAt([DAY, DAY], body)).toEqual(['message 0', 'message 1', undefined]);
      expect(await takeWarnings()).toEqual([]);
    });
  });

  test.each([
    ['calls a step', (wf) => wf.step('a', () => {})],
    [
      'calls a step, and catches what that throws',
      async (wf, receive) => (async () => wf.step('a', () => {}))().catch(() => receive),
    ],
    ['awaits the receive', async (_, receive) => await receive],
    ['returns', () => {}],
  ])('a body that makes a receive, awaits a timer of its own and then %s, is kept', (_, next) =>
    simulate(async (scope) => {
      const body = async (_, wf) => {
        const receive = wf.receive('ok');
        await scope.sleep(10);
        return next(wf, receive);
      };
      const { run } = await begin(scope, body, undefined, options);
      expect(await failure(run.result())).toMatchObject({
        code: 'ERR_NONDETERMINISM',
        message: expect.stringContaining('such as a timer'),
      });
      expect([await run.kill(), await run.status()]).toEqual([true, 'cancelled']);
    }),
  );
});

describe('one warning is given for', () => {
  const wrapped = (wf, type) => Promise.race([(async () => ({ message: await wf.receive(type) }))(), wf.sleep(1)]);
  const machine = createMachine({ initial: 'a', states: { a: { after: { [DAY]: 'b' } }, b: { type: 'final' } } });

  test.each([
    [
      'taken by a loser',
      'left a wf.receive',
      async (_, wf) => [await wrapped(wf, 'taken by a loser'), await wf.sleep(DAY)],
    ],
    ['never awaited', 'left a wf.receive', (_, wf) => wf.receive('never awaited') && wf.sleep(DAY)],
    ['never received', 'completed without receiving', (_, wf) => wf.sleep(DAY)],
    ['that no state takes', 'no active state', machine],
  ])('a message %s', async (type, text, body) => {
    await simulate(async (scope) => {
      const { engine, run } = await begin(scope, body);
      await scope.sleep(HOUR).then(() => engine.send('run', type));
      await run.result();
    });
    expect(await takeWarnings()).toEqual([expect.stringContaining(text)]);
  });

  test('a start under a known id with another input', () =>
    simulate(async (scope) => {
      const { engine, workflow } = await begin(scope, (_, wf) => wf.sleep(DAY), 1);
      for (const input of [1, 2]) await engine.start(workflow, input, { id: 'run' });
    }).then(async () => expect(await takeWarnings()).toEqual([expect.stringContaining('another input')])));

  test('a step with a catch alone that the return cancels; one that has not begun is seen through', async () => {
    const ran = [];
    await resultOf(async (_, wf) => {
      wf.step('beat', (ctx) => ctx.sleep(DAY)).catch(() => {});
      await wf.sleep(HOUR);
      wf.step('mail', () => ran.push('mail')).catch(() => {});
    });
    expect([ran, await takeWarnings()]).toEqual([['mail'], [expect.stringContaining('step "beat"')]]);
  });
});

test('a rejection from outside the history is reported, and does not decide the run', async () => {
  const dispatcher = open();
  const io = gate();
  const body = (_, wf) => {
    void io.then(() => Promise.reject(new Error('The log is full.')));
    return wf.step('a', () => io.open()).then(() => 'done');
  };
  const { run } = await begin(dispatcher, body);
  expect([await run.result(), dispatcher.faults.splice(0)]).toEqual(['done', [new Error('The log is full.')]]);
});

test('what is not durable on a task from wf is warned of', async () => {
  await resultOf(async (_, wf) => {
    await wf.step('a', () => {}).continueWith(() => {});
    await wf.step('b', () => {}).wait(HOUR);
  });
  expect(await takeWarnings()).toEqual([
    expect.stringContaining('continueWith'),
    expect.stringContaining('wait(timeout)'),
  ]);
});

describe('in a process of its own', () => {
  const program = (ending) => `
    import { createDispatcher } from 'callboard';
    import { defineWorkflow, openEngine } from 'callboard/workflow';
    const flow = defineWorkflow('flow', async (_, wf) => {
      Promise.reject(new Error('inside'));
      await wf.step('a', () => {});
    });
    const engine = await openEngine(createDispatcher(), { store: ':memory:', workflows: [flow] });
    console.log(await (await engine.start(flow)).result().catch(({ message }) => message));
    await engine.close();
    ${ending}`;

  test.each(['throw', 'strict', 'warn'])(
    "a body's rejection is not seen by --unhandled-rejections=%s",
    async (mode) => {
      const app = application({ 'main.js': program('') });
      const ended = await execute(process.execPath, [`--unhandled-rejections=${mode}`, 'main.js'], { cwd: app });
      expect(ended).toMatchObject({ code: 0, stdout: 'inside\n', stderr: '' });
    },
  );

  test.each([
    ['elsewhere', program("Promise.reject(new Error('outside'));")],
    ['in a step', program('').replace("'a', () => {}", "'a', () => void Promise.reject(new Error('outside'))")],
  ])('a rejection %s ends the process as it always does', async (_, text) => {
    expect(await node(application({ 'main.js': text }), 'main.js')).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('Error: outside'),
    });
  });
});
