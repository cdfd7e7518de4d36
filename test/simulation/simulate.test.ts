import { pbkdf2, pbkdf2Sync } from 'node:crypto';
import { once } from 'node:events';
import { readFile } from 'node:fs/promises';
import { setTimeout as realSleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { gzip, gzipSync } from 'node:zlib';
import { all, createDispatcher, createTaskSource, defineJob, perThread } from 'callboard';
import { simulate } from 'callboard/testing';
import { expect, test, vi } from 'vitest';
import { failure } from '../support/dispatcher.ts';
import { count, echo, nap, spin } from '../support/jobs.js';

const DAY = 86_400_000;

function echoThroughPort() {
  const { port1, port2 } = new MessageChannel();
  port1.postMessage(1);
  return once(port2, 'message').finally(() => port1.close());
}

test('a year of sleeps passes in virtual time, which starts at 0', async () => {
  const scenario = async (scope) => {
    for (let day = 0; day < 365; day++) await scope.sleep(DAY);
    return scope.now();
  };
  expect(await simulate(scenario, { seed: 1 })).toBe(365 * DAY);
});

test('it rejects with what the scenario threw, after its children have unwound', async () => {
  const error = new Error('broken');
  let unwound = false;
  const scenario = async (scope) => {
    scope.run((ctx) => ctx.sleep(DAY).finally(() => (unwound = true)));
    await scope.yield();
    throw error;
  };
  expect(await failure(simulate(scenario))).toBe(error);
  expect(unwound).toBe(true);
});

test('values are cloned on their way to a simulated thread and back', async () => {
  await simulate(async (scope) => {
    const input = { at: new Date(5), bytes: new Uint8Array([1]) };
    const result = await scope.dispatch(echo, input);
    expect(result).toEqual(input);
    expect(result.at).not.toBe(input.at);
    await scope.dispatch(echo, input, { transfer: [input.bytes.buffer] });
    expect(input.bytes.length).toBe(0);
    expect(await failure(scope.dispatch(echo, () => {}))).toMatchObject({ code: 'ERR_NOT_CLONEABLE' });
  });
});

test('jobs sleep on the virtual clock, stream, and can be waited for with waitSync', async () => {
  await simulate(async (scope) => {
    await scope.dispatch(nap, DAY);
    expect(scope.now()).toBe(DAY);
    const values = [];
    for await (const value of scope.stream(count, 5, { buffer: 2 })) values.push(value);
    expect(values).toEqual([0, 1, 2, 3, 4]);
    expect(scope.dispatch(echo, 1).waitSync(Infinity)).toBe(true);
  });
});

test('a job that spins sees a cancel or a timeout, however late', async () => {
  await simulate(async (scope) => {
    const heard = scope.dispatch(spin);
    heard.on('progress', () => heard.cancel());
    expect(await failure(heard)).toMatchObject({ code: 'ERR_CANCELLED' });
    expect(await failure(scope.dispatch(spin, undefined, { timeout: DAY }))).toMatchObject({ code: 'ERR_TIMEOUT' });
    expect(scope.now()).toBe(DAY);
  });
});

test('a job sleeps for ever once its thread is gone', async () => {
  let woke = false;
  const sleeper = defineJob(import.meta.url, 'sleeper', (ms, ctx) => ctx.sleep(ms).then(() => (woke = true)));
  await simulate(async (scope) => {
    const job = scope.dispatch(sleeper, 100);
    await scope.sleep(1);
    job.kill();
    await scope.sleep(DAY);
  });
  expect(woke).toBe(false);
});

test('a loop that polls lets time pass', async () => {
  await simulate(async (scope) => {
    const sleep = scope.sleep(DAY);
    while (!sleep.isDone) await scope.yield();
    expect(scope.now()).toBe(DAY);
  });
});

test('a loop that polls with jobs lets time pass, but no job takes longer than longestJob', async () => {
  await simulate(async (scope) => {
    const sleep = scope.sleep(DAY / 24);
    while (!sleep.isDone) await all([1, 2, 3].map((n) => scope.dispatch(echo, n, { timeout: 10_001 })));
  });
});

test('a long loop is not taken for polling once maxSteps is raised, as the trace advises', async () => {
  const loop = async (ctx) => {
    for (let i = 0; i < 11_000; i++) await ctx.yield();
  };
  const scenario = (scope) => scope.run(loop, { timeout: DAY });
  const lines = [];
  expect(await failure(simulate(scenario, { log: (line) => lines.push(line) }))).toMatchObject({ code: 'ERR_TIMEOUT' });
  expect(lines.filter((line) => line.includes('raise "maxSteps"'))).toHaveLength(1);
  await simulate(scenario, { maxSteps: 200_000 });
});

test('a deadlock says who waits for what', async () => {
  const error = await failure(
    simulate((scope) => {
      const answer = createTaskSource(scope, { name: 'answer' });
      const second = () => answer.complete();
      scope.run(() => answer.task, { name: 'first', lane: 'desk' });
      scope.run(second, { lane: 'desk' });
    }),
  );
  expect(error.code).toBe('ERR_DEADLOCK');
  expect(error.message).toContain('first#3 waits for answer#2');
  expect(error.message).toContain('second#4 waits for lane "desk", which first#3 holds');
});

test('a deadlock names the faults that nobody has seen', async () => {
  const scenario = async (scope) => {
    await failure(scope.run(() => Promise.reject(new Error('handled'))));
    scope.run(() => Promise.reject(new Error('no line')), { name: 'caller' });
    await createTaskSource(scope).task;
  };
  const { message } = await failure(simulate(scenario));
  expect(message).toContain('caller#3 has faulted, and nobody awaits it: no line');
  expect(message).not.toContain('handled');
});

test.each([
  ['an endless sleep', (scope) => scope.sleep(Infinity), 'sleep#2 never ends'],
  ['a promise that nobody settles', () => new Promise(() => {}), 'a promise that is not a task'],
])('%s is a deadlock', async (_name, scenario, words) => {
  expect(await failure(simulate(scenario))).toMatchObject({
    code: 'ERR_DEADLOCK',
    message: expect.stringContaining(words),
  });
});

test.each([
  [
    'a loop of sleeps',
    async (scope) => {
      for (;;) await scope.sleep(1);
    },
  ],
  ['a job that spins', (scope) => scope.dispatch(spin)],
  ['waitSync on a job that awaits', (scope) => scope.dispatch(nap, 1).waitSync(Infinity)],
])('%s ends at the step limit', async (_name, scenario) => {
  expect(await failure(simulate(scenario, { maxSteps: 100 }))).toMatchObject({ code: 'ERR_STEP_LIMIT' });
});

test.each([
  ['a real timer', () => realSleep(1)],
  ['a real timer', () => void setImmediate(() => {})],
  ['a real timer', () => void AbortSignal.timeout(1)],
  ['a real timer', () => createDispatcher().sleep(1)],
  ['real I/O', () => readFile(import.meta.filename)],
  ['real I/O', () => promisify(pbkdf2)('a', 'b', 1, 8, 'sha1')],
  ['real I/O', () => promisify(gzip)('a')],
  ['real I/O', () => crypto.subtle.digest('SHA-1', new Uint8Array(1))],
  ['real I/O', echoThroughPort],
])('a scenario that uses %s is told so (%#)', async (words, body) => {
  const error = await failure(simulate((scope) => scope.run(body, { timeout: 5 }).wait()));
  expect(error).toMatchObject({ code: 'ERR_NONDETERMINISM', message: expect.stringContaining(words) });
});

test('synchronous work, and timers outside the scenario, are no escape', async () => {
  const noise = setInterval(() => setImmediate(() => {}), 1);
  const scenario = async (scope) => {
    for (let i = 0; i < 2000; i++) await scope.yield();
    return gzipSync(pbkdf2Sync('a', 'b', 1, 8, 'sha1')).length > 0;
  };
  const results = await Promise.all([simulate(scenario), simulate(scenario)]).finally(() => clearInterval(noise));
  expect(results).toEqual([true, true]);
});

test("it patches no global, and ignores a runner's fake timers", async () => {
  vi.useFakeTimers();
  try {
    const globals = () => [setTimeout, setImmediate, Date, Math.random, Promise, queueMicrotask];
    expect(await simulate((scope) => scope.sleep(5).then(globals))).toEqual(globals());
  } finally {
    vi.useRealTimers();
  }
});

test('a fault that nobody hears fails the run, unless another had decided the outcome', async () => {
  const fail = () => Promise.reject(new Error('lost'));
  await expect(simulate((_scope, dispatcher) => void dispatcher.run(fail))).rejects.toThrow('lost');
  await expect(simulate((scope) => void scope.sleep(1).on('state', fail))).rejects.toThrow('lost');
  await simulate((scope) => failure(all([scope.run(fail), scope.run(fail)])));
  await simulate((_scope, dispatcher) => {
    dispatcher.on('unhandledFault', () => {});
    dispatcher.run(fail);
  });
});

test('a bad argument fails at the call', () => {
  expect(() => simulate('x')).toThrow('"scenario"');
  expect(() => simulate(() => {}, { seed: 0.5 })).toThrow('"seed"');
  expect(() => simulate(() => {}, { schedule: [-1] })).toThrow('"schedule"');
  expect(() => simulate(() => {}, { seed: 1, schedule: [] })).toThrow('Give one');
  expect(() => simulate(() => {}, { faults: { crash: 1 } })).toThrow('"faults.crash"');
});

test('each simulated thread opens its own resource, from threadData', async () => {
  const connection = perThread(({ path }) => ({ path }));
  const opened = new Set();
  const query = defineJob(import.meta.url, 'query', async () => opened.add(await connection()).size);
  const scenario = (scope) => Promise.all([1, 2, 3, 4].map(() => scope.dispatch(query)));
  await simulate(scenario, { threads: 2, threadData: { path: 'a.db' } });
  expect([...opened]).toEqual([{ path: 'a.db' }, { path: 'a.db' }]);
});
