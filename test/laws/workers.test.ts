import { deepEqual, equal, match, ok } from 'node:assert/strict';
import { parallelMap, spawn } from 'callboard';
import { simulate } from 'callboard/testing';
import fc from 'fast-check';
import { vi } from 'vitest';
import { failure, next, open } from '../support/dispatcher.ts';
import { append, entriesOf, until } from '../support/log.js';
import { allEnded, application, logFile, start } from '../support/process.ts';
import { runs } from '../support/runs.ts';
import { takeWarnings } from '../support/warnings.ts';
import { breed, hold, native, suffer, useAndSign } from '../threads/fixtures/workers.js';
import * as buffers from './kit/buffers.js';
import { property, SEED, underBoth } from './kit/law.ts';

const once = { seed: SEED, endOnFailure: true, includeErrorInReport: true };

const FAULTS = {
  abort: { code: 'ERR_THREAD_CRASHED', signal: 'SIGABRT' },
  kill: { code: 'ERR_THREAD_CRASHED', signal: 'SIGKILL' },
  segfault: { code: 'ERR_THREAD_CRASHED', signal: 'SIGSEGV' },
  exit: { code: 'ERR_THREAD_CRASHED', exitCode: 3 },
  heap: { code: 'ERR_THREAD_CRASHED' },
  block: { code: 'ERR_TIMEOUT' },
  // Only Linux can limit a running process. Whether the job then throws or dies depends on who asks for memory next.
  ...(process.platform === 'linux' && { buffers: {} }),
};

property('W4: of 10,000 jobs in processes, only those fault that crash, run out of memory or block', async () => {
  const mishaps = Object.keys(FAULTS).flatMap((mishap) => [mishap, mishap]);
  const places = fc.uniqueArray(fc.nat(9_999), { minLength: mishaps.length, maxLength: mishaps.length });
  const holds = fc.asyncProperty(fc.noBias(places), async (doomed) => {
    const log = logFile();
    const dispatcher = open({
      isolation: 'process',
      resourceLimits: { maxOldGenerationSizeMb: 48 },
      recycle: { memoryMb: 200 },
    });
    const tasks = Array.from({ length: 10_000 }, (_, id) => {
      const mishap = mishaps[doomed.indexOf(id)];
      return dispatcher.dispatch(suffer, { log, id, mishap }, mishap === 'block' ? { timeout: 200, grace: 0 } : {});
    });
    dispatcher.on('abandoned', () => {});
    for (const [id, { value, reason }] of (await Promise.allSettled(tasks)).entries()) {
      const mishap = mishaps[doomed.indexOf(id)];
      if (!mishap) equal(reason ?? value, id);
      else ok(reason && Object.entries(FAULTS[mishap]).every(([key, fact]) => reason[key] === fact), reason);
    }
    const ran = entriesOf(log);
    equal(new Set(ran).size, ran.length, 'a job ran twice');
    // On a slow machine, one that is to block may time out before its first line.
    ok(ran.length >= 10_000 - 2, 'a job never ran');
    equal(dispatcher.stats().stuckThreads, 0);
  });
  await fc.assert(holds, { ...once, numRuns: runs(1) });
});

property('W4: a kill ends a process and its descendants, whatever the job is doing', async () => {
  const dispatcher = open({ isolation: 'process' });
  dispatcher.on('abandoned', () => {});
  const doings = fc.shuffledSubarray(['spin', 'block', 'wait'], { minLength: 3 });
  const holds = fc.asyncProperty(doings, fc.constantFrom(undefined, 'dedicated'), async (all, thread) => {
    const killed = all.map(async (doing) => {
      const task = dispatcher.dispatch(breed, doing, { thread });
      const [ids] = await next(task, 'progress');
      task.kill();
      equal(task.state, 'cancelled');
      await allEnded(ids);
    });
    await Promise.all(killed);
  });
  await fc.assert(holds, { ...once, numRuns: runs(2) });
});

const workloads = fc.record({
  threads: fc.integer({ min: 1, max: 2 }),
  limit: fc.integer({ min: 4, max: 12 }),
  jobs: fc.array(
    fc.record({
      names: fc.shuffledSubarray(['a', 'b', 'c'], { maxLength: 2 }),
      priority: fc.nat(2),
      lane: fc.constantFrom(undefined, undefined, 'x', 'y'),
      moves: fc.constantFrom(false, false, true),
      /** The job that is cancelled when this one ends. */
      cancels: fc.option(fc.nat(29), { freq: 2 }),
    }),
    { minLength: 20, maxLength: 30 },
  ),
});

underBoth(
  'W5: a thread opens once and closes in reverse, and recycling loses and repeats no job',
  async (isolation) => {
    const holds = fc.asyncProperty(fc.noBias(workloads), async ({ threads, limit, jobs }) => {
      const log = logFile();
      const threadData = { log, plan: { a: { needs: 'c' } } };
      const dispatcher = open({ isolation, threads, threadData, recycle: { jobs: limit } });
      const tasks = jobs.map(({ names, priority, lane, moves }, id) => {
        const bytes = new Uint8Array(id);
        const options = { priority, lane, transfer: moves ? [bytes.buffer] : undefined, grace: 60_000 };
        return dispatcher.dispatch(useAndSign, { names, log, id, bytes }, options);
      });
      for (const [id, { cancels }] of jobs.entries()) void tasks[id].wait().then(() => tasks[cancels]?.cancel());
      await dispatcher.close();

      const entries = entriesOf(log);
      const order = entries.flatMap(({ id }) => id ?? []);
      const completed = [...tasks.keys()].filter((id) => tasks[id].state !== 'cancelled');
      deepEqual(
        order.toSorted((a, b) => a - b),
        completed,
      );
      deepEqual(
        completed.map((id) => tasks[id].result),
        completed,
      );
      for (const lane of ['x', 'y']) {
        const isInLane = (id) => jobs[id].lane === lane;
        deepEqual(order.filter(isInLane), completed.filter(isInLane));
      }
      const isFree = (id) => threads === 1 && !jobs[id].lane;
      deepEqual(
        order.filter(isFree),
        completed.filter(isFree).sort((a, b) => jobs[b].priority - jobs[a].priority),
      );
      for (const thread of new Set(entries.map((entry) => entry.thread))) {
        const own = (key) => entries.flatMap((entry) => (entry.thread === thread ? (entry[key] ?? []) : []));
        ok(own('id').length <= limit, 'a thread ran too many jobs');
        equal(new Set(own('opened')).size, own('opened').length, 'something was opened twice');
        deepEqual(own('closed'), own('opened').reverse());
      }
    });
    await fc.assert(holds, { ...once, numRuns: runs(3) });
  },
);

const { plan: plans } = fc.letrec((tie) => {
  const some = fc.array(tie('plan'), { minLength: 1, maxLength: 3 });
  const length = fc.constantFrom(0, 1, 3, 3, 5_000, 70_000);
  return {
    plan: fc.oneof(
      { maxDepth: 3 },
      fc.record({ bytes: length.map((n) => new Uint8Array(n).fill(n % 7)), isPooled: fc.boolean() }),
      fc.record({ plain: fc.constantFrom(1, 'text', null) }),
      fc.record({ list: some }),
      fc.record({ map: some }),
      fc.record({ set: some }),
      fc.record({ twice: tie('plan') }),
      fc.record({ record: fc.array(fc.tuple(fc.constantFrom('a', 'b', '__proto__'), tie('plan')), { maxLength: 3 }) }),
    ),
  };
});

/** What arrives of a value by each way across. */
async function arrivals(scope, clerk, plan, index, hasLoops) {
  const { build, inspect } = buffers;
  const task = scope.dispatch(buffers.make, plan);
  const [[progress], result] = await Promise.all([next(task, 'progress'), task]);
  const [thrown, refused] = await Promise.all([scope.dispatch(buffers.fail, plan), clerk.ask.raise(plan)].map(failure));
  const seen = {
    input: await scope.dispatch(buffers.look, build(plan)),
    besideATransfer: await scope.dispatch(buffers.look, build(plan), { transfer: [new ArrayBuffer(1)] }),
    result: inspect(result),
    progress: inspect(progress),
    field: inspect(thrown.field),
    cause: inspect(thrown.cause),
    actorInput: await clerk.ask.input(index),
    message: await clerk.ask.look(build(plan)),
    besideARef: await clerk.ask.lookBeside({ value: build(plan), ref: spawn(scope, buffers.clerk) }),
    reply: inspect(await clerk.ask.make(plan)),
    actorError: inspect(refused.field),
  };
  for await (const value of scope.stream(buffers.pour, plan)) Object.assign(seen, { streamed: inspect(value) });
  if (!hasLoops) return seen;
  const [[item, data]] = await parallelMap(scope, [build(plan)], buffers.lookAtItem, { data: build(plan) });
  return { ...seen, item, data, mapped: inspect((await parallelMap(scope, [plan], buffers.makeItem))[0]) };
}

async function checkBuffers(scope, sample, { isReal, hasLoops }) {
  const clerk = spawn(scope, buffers.clerk, sample.map(buffers.build), { thread: 'dedicated', onError: 'resume' });
  for (const [index, plan] of sample.entries()) {
    const seen = await arrivals(scope, clerk, plan, index, hasLoops);
    if (isReal) seen.threadData = await scope.dispatch(buffers.lookAtThreadData, index);
    const expected = buffers.inspect(buffers.build(plan), false);
    for (const [way, value] of Object.entries(seen)) deepEqual({ [way]: value }, { [way]: expected });
  }
}

const W6 = 'W6: a Buffer stays one at any depth, by every way across, and brings only its own bytes';
const sample = fc.sample(plans, { seed: SEED, numRuns: runs(25) });

underBoth(W6, async (isolation) => {
  const dispatcher = open({ isolation, threads: 1, threadData: sample.map(buffers.build) });
  await checkBuffers(dispatcher, sample, { isReal: true, hasLoops: isolation === 'thread' });
});

property(`${W6} (simulated)`, async () => {
  await simulate((scope) => checkBuffers(scope, sample, { isReal: false, hasLoops: true }), { seed: SEED });
});

underBoth(
  'W7: a thread that does not end is counted and reported once, and exits only when it has',
  async (isolation) => {
    const cases = fc.record({
      jobs: fc.shuffledSubarray([native, native, hold], { minLength: 3 }),
      kill: fc.boolean(),
    });
    const holds = fc.asyncProperty(cases, async ({ jobs, kill }) => {
      const dispatcher = open({ isolation, threads: 3 });
      const logs = jobs.map(() => logFile());
      let exits = 0;
      dispatcher.on('threadExit', () => exits++);
      dispatcher.on('abandoned', () => {});
      const tasks = jobs.map((job, index) => dispatcher.dispatch(job, logs[index], { grace: 0 }));
      await Promise.all(logs.map((log) => until(log, 'arrived')));
      for (const task of tasks) task[kill ? 'kill' : 'cancel']();
      await dispatcher.close();

      const stuck = isolation === 'thread' ? 2 : 0;
      // On a slow machine, one that does end may be late.
      await vi.waitUntil(() => exits >= 3 - stuck, 60_000);
      deepEqual([dispatcher.stats().stuckThreads, dispatcher.stats().threads, exits], [stuck, 0, 3 - stuck]);
      for (const log of logs) append(log, 'open');
      await vi.waitUntil(() => exits === 3, 60_000);
      equal(dispatcher.stats().stuckThreads, 0);
      const warnings = (await takeWarnings()).filter((warning) => warning.includes('"native"'));
      equal(warnings.length, stuck);
      for (const warning of warnings) match(warning, /is stuck.*isolation: 'process'/);
    });
    await fc.assert(holds, { ...once, numRuns: runs(1) });
  },
);

underBoth(
  'W7: a job that times out in a loop of SQLite queries is stuck on a thread, and ends in a process',
  async (isolation) => {
    const files = {
      'jobs.js': `import Database from 'better-sqlite3';
      import { defineJob } from 'callboard';
      const ENDLESS = 'with recursive n(i) as (select 1 union all select i + 1 from n) select count(*) from n';
      const query = new Database(':memory:').prepare(ENDLESS);
      export const job = defineJob(import.meta.url, 'job', () => {
        for (;;) query.get();
      });`,
      'main.js': `import { createDispatcher } from 'callboard';
      import { job } from './jobs.js';
      const dispatcher = createDispatcher({ isolation: '${isolation}' });
      let exits = 0;
      dispatcher.on('threadExit', () => exits++);
      const { code } = await dispatcher.dispatch(job, 0, { timeout: 500, grace: 0 }).catch((error) => error);
      await dispatcher.close();
      console.log(code, 'stuck:', dispatcher.stats().stuckThreads, 'exits:', exits);`,
    };
    // In a process of the test's own, since nothing else would end that thread.
    const child = start(process.execPath, ['main.js'], { cwd: application(files, ['better-sqlite3']) });
    const [line] = await child.printed(/.*\n/);
    equal(line, isolation === 'thread' ? 'ERR_TIMEOUT stuck: 1 exits: 0\n' : 'ERR_TIMEOUT stuck: 0 exits: 1\n');
    if (isolation === 'thread') await child.printed(/"job", is stuck.*isolation: 'process'/, 'stderr');
    else equal((await child.ended).code, 0);
  },
);
