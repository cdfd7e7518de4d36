import { join } from 'node:path';
import { defineJob, perThread, spawn } from 'callboard';
import { explore } from 'callboard/testing';
import { describe, expect, test, vi } from 'vitest';
import { failure, ISOLATIONS, next, open } from '../support/dispatcher.js';
import { append, entriesOf, until } from '../support/log.js';
import { application, logFile, ROOT } from '../support/process.js';
import { takeWarnings } from '../support/warnings.js';
import { echo, returnFunction } from './fixtures/jobs.js';
import { hold, hour, leak, resources, sign, threadData, use, user, variables, where } from './fixtures/workers.js';

describe.each(ISOLATIONS)("with isolation '%s'", (isolation) => {
  /** `story()` tells what has been opened (+) and closed (-). */
  function withResources(plan = {}, options = {}) {
    const log = logFile();
    const dispatcher = open({ isolation, threads: 1, threadData: { log, plan }, ...options });
    const story = () =>
      entriesOf(log)
        .map(({ opened, closed }) => (opened ? `+${opened}` : `-${closed}`))
        .join(' ');
    return { dispatcher, story };
  }

  describe('perThread', () => {
    test('a failed open faults its job, and the next job tries again', async () => {
      const { dispatcher, story } = withResources({ a: { failsOnce: true } });
      expect((await failure(dispatcher.dispatch(use, 'a'))).message).toBe('a did not open');
      await dispatcher.dispatch(use, 'a');
      await dispatcher.close();
      expect(story()).toBe('+a -a');
    });

    test('a thread that idles out closes what it holds, before its exit is heard of', async () => {
      const { dispatcher, story } = withResources({ a: { needs: 'b' } }, { idleTimeout: 1 });
      const exit = next(dispatcher, 'threadExit');
      expect([await dispatcher.dispatch(use, 'a'), undefined]).toEqual(await exit);
      expect(story()).toBe('+b +a -a -b');
    });

    test.each([
      ['throw', '+a +b -b -a', /b did not close/],
      ['exit', '+a +b -b', /exited with code 1/],
    ])('a clean-up that ends by %s is reported', async (close, expected, message) => {
      const { dispatcher, story } = withResources({ b: { close } });
      await dispatcher.dispatch(use, 'ab');
      await dispatcher.close();
      expect([story(), dispatcher.faults.splice(0)]).toMatchObject([
        expected,
        [{ message: expect.stringMatching(message) }],
      ]);
    });

    test('a clean-up that hangs or spins is cut off after the grace, with a warning', async () => {
      const grace = isolation === 'thread' ? 1_001 : 1_002;
      const cutOff = ['hang', 'spin'].map(async (close) => {
        const { dispatcher, story } = withResources({ b: { close } });
        await dispatcher.dispatch(use, 'ab', { grace });
        await dispatcher.close();
        return story();
      });
      expect(await Promise.all(cutOff)).toEqual(['+a +b -b', '+a +b -b']);
      expect(await takeWarnings()).toEqual([expect.stringContaining(`grace of ${grace} ms`)]);
    });

    test('a job with no grace of its own still has its clean-ups run', async () => {
      const { dispatcher, story } = withResources();
      await dispatcher.dispatch(use, 'ab', { grace: 0 });
      await dispatcher.close();
      expect([story(), await takeWarnings()]).toEqual(['+a +b -b -a', []]);
    });

    test('a dedicated thread closes when its job ends', async () => {
      const { dispatcher, story } = withResources();
      const exit = next(dispatcher, 'threadExit');
      await dispatcher.dispatch(use, 'a', { thread: 'dedicated' });
      await exit;
      expect(story()).toBe('+a -a');
    });

    test('actors on one thread share what it opens, until the last has stopped', async () => {
      const { dispatcher, story } = withResources();
      const refs = [0, 1].map(() => spawn(dispatcher, user, undefined, { thread: 'shared' }));
      await refs[0].ask.use('a');
      await refs[0].stop();
      await refs[1].ask.use('ab');
      await dispatcher.close();
      expect(story()).toBe('+a +b -b -a');
    });

    test("the threads that an actor's thread has started close with it", async () => {
      const { dispatcher, story } = withResources();
      await spawn(dispatcher, user, undefined, { thread: 'dedicated' }).ask.delegate('ab');
      await dispatcher.close();
      expect(story()).toBe('+a +b -b -a');
    });
  });

  test("threadData and env are copied at the call, and reach jobs and actors but not the parent's own", async () => {
    vi.stubEnv('KEPT', 'kept').stubEnv('DROPPED', 'dropped');
    const options = { threadData: { n: 1 }, env: { ADDED: 'added', DROPPED: undefined } };
    const dispatcher = open({ isolation, ...options });
    options.threadData.n = 2;
    options.env.ADDED = 'changed';
    const ref = spawn(dispatcher, user, undefined, { thread: 'dedicated' });
    expect([await dispatcher.dispatch(threadData), await ref.ask.threadData()]).toEqual([{ n: 1 }, { n: 1 }]);
    expect(await dispatcher.dispatch(variables, ['KEPT', 'ADDED', 'DROPPED'])).toEqual(['kept', 'added', undefined]);
    expect([await ref.ask.variable('ADDED'), process.env.ADDED]).toEqual(['added', undefined]);
  });

  test('env.TZ sets the time zone of a process, and on a thread is warned of', async () => {
    const hours = await open({ isolation, env: { TZ: 'Asia/Tokyo' } }).dispatch(hour);
    if (isolation === 'process') expect([hours, await takeWarnings()]).toEqual([9, []]);
    else expect(await takeWarnings()).toEqual([expect.stringContaining('env.TZ')]);
  });

  describe('recycle', () => {
    test.each([
      [100, 'heap'],
      [25, 'buffers'],
    ])('loses none of %i jobs that each leak 2 MB of %s', async (length, kind) => {
      const resourceLimits = { maxOldGenerationSizeMb: 48 };
      const dispatcher = open({ isolation, threads: 1, resourceLimits, recycle: { memoryMb: 36 } });
      const kept = await Promise.all(Array.from({ length }, () => dispatcher.dispatch(leak, kind)));
      expect(Math.max(...kept)).toSatisfy((most) => most > 4 && most <= 18);
    });

    test('counts a job once, even if its result cannot cross', async () => {
      const dispatcher = open({ isolation, threads: 1, recycle: { jobs: 3 } });
      const first = await dispatcher.dispatch(where);
      await failure(dispatcher.dispatch(returnFunction));
      expect(await dispatcher.dispatch(where)).toBe(first);
      expect(await dispatcher.dispatch(where)).not.toBe(first);
    });

    /** A job whose module, the second time that it is loaded, waits until the log says 'open'. */
    function slowToReload(log) {
      const source = `import { defineJob } from 'callboard';
        import { append, blockUntil, entriesOf } from '${ROOT}test/support/log.js';
        const log = ${JSON.stringify(log)};
        const isSecond = entriesOf(log).at(-1) === 'loading';
        append(log, isSecond ? 'reloading' : 'loading');
        if (isSecond) blockUntil(log, 'open');
        export const job = defineJob(import.meta.url, 'job', () => {});`;
      return defineJob(join(application({ 'jobs.js': source }), 'jobs.js'), 'job', () => {});
    }

    test('lets the old thread go only when its replacement has loaded the same modules', async () => {
      const [log, exits] = [logFile(), vi.fn()];
      const dispatcher = open({ isolation, threads: 1, recycle: { jobs: 1 } });
      dispatcher.on('threadExit', exits);
      await dispatcher.dispatch(slowToReload(log));
      await until(log, 'reloading');
      expect(exits).not.toHaveBeenCalled();
      append(log, 'open');
      await next(dispatcher, 'threadExit');
    });

    test('gives up a replacement whose load never ends, with the job that waits for it', async () => {
      const log = logFile();
      const dispatcher = open({ isolation, threads: 1, recycle: { jobs: 1 } });
      const job = slowToReload(log);
      await dispatcher.dispatch(job);
      const task = dispatcher.dispatch(job, undefined, { grace: 10 });
      await until(log, 'reloading');
      task.cancel();
      expect(await dispatcher.dispatch(echo, 'later')).toBe('later');
    });
  });

  describe("close({ cancel: 'pending' })", () => {
    test('drops what has not started, wherever it waits, and lets the rest finish unasked', async () => {
      const [dispatcher, log] = [open({ isolation, threads: 1 }), logFile()];
      const held = dispatcher.dispatch(hold, log, { lane: 'x' });
      const waiting = [{}, { lane: 'x' }, { start: 'manual' }].map((options, id) =>
        dispatcher.dispatch(sign, { log, id }, options),
      );
      const shielded = dispatcher.dispatch(echo, 'kept', { shield: true });
      const body = dispatcher.run((ctx) => held.then(() => ctx.dispatch(echo, 'later')));
      await until(log, 'arrived');
      const closed = dispatcher.close({ cancel: 'pending' });
      expect(waiting.map(({ state }) => state)).toEqual(Array(3).fill('cancelled'));
      append(log, 'open');
      await closed;
      expect([held.cancelRequested, shielded.result, body.result]).toEqual([false, 'kept', 'later']);
      expect(entriesOf(log)).toEqual(['arrived', 'open']);
    });

    test('in the middle of a burst, cancels exactly the jobs that never run', async () => {
      const [dispatcher, log] = [open({ isolation }), logFile()];
      const tasks = Array.from({ length: 5_000 }, (_, id) => dispatcher.dispatch(sign, { log, id }));
      await tasks[500];
      await dispatcher.close({ cancel: 'pending' });
      const ran = new Set(entriesOf(log).map(({ id }) => id));
      expect(tasks.map(({ state }) => state)).toEqual(tasks.map((_, id) => (ran.has(id) ? 'completed' : 'cancelled')));
    });
  });
});

test('perThread outside a thread says where it belongs', async () => {
  expect((await failure(resources.a())).message).toMatch(/Use it in a job/);
  expect(() => perThread('open')).toThrow('"open"');
});

test('in simulation, each thread opens its own, and closes it', async () => {
  const scenario = async (scope, dispatcher) => {
    const [opened, closed] = [[], []];
    const own = perThread(
      () => opened.push(0),
      (number) => closed.push(number),
    );
    const job = defineJob(import.meta.url, 'job', async (_, ctx) => [await own(), await ctx.sleep(1).then(own)]);
    const options = { thread: 'dedicated' };
    const pairs = await Promise.all([scope.dispatch(job, 0, options), scope.dispatch(job, 0, options)]);
    expect(pairs.sort()).toEqual([
      [1, 1],
      [2, 2],
    ]);
    while (closed.length < 2) await next(dispatcher, 'threadExit');
    expect(closed.sort()).toEqual([1, 2]);
  };
  await explore(scenario, { runs: 25 });
});
