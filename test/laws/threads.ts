import { deepEqual, equal, ok } from 'node:assert/strict';
import { TimeoutError } from 'callboard';
import { simulate } from 'callboard/testing';
import fc from 'fast-check';
import { failure, open } from '../support/dispatcher.ts';
import { folder, ROOT, start } from '../support/process.ts';
import { runs } from '../support/runs.ts';
import { before } from './kit/history.ts';
import { echo, RegisteredError, raise, repeat } from './kit/jobs.js';
import { law, SEED, underBoth } from './kit/law.ts';
import { programs } from './kit/programs.ts';

law(
  'W1: a body runs once for each attempt that retry allows, and a crash faults only the job that was running',
  ['a retry', 'a crash under a job', 'a job completes in spite of a crash'],
  ({ lives, attempts, jobs, crashes, real }, met) => {
    for (const { name, attempts, options } of lives) {
      ok(attempts.length <= (options.retry?.attempts ?? 1), `${name} had too many attempts`);
      for (const { runs } of attempts) ok(runs <= 1, `an attempt of ${name} ran twice`);
      if (attempts[1]?.began) met('a retry');
    }
    const harmed = attempts.filter(({ crashed }) => crashed);
    ok(harmed.length <= crashes, `${crashes} crashes faulted ${harmed.length} jobs`);
    for (const { life, ending, left, closed } of harmed) {
      ok(
        real ? ending === 'exited' : life.started && !before(left, closed),
        `${life.name} was not running when its thread died`,
      );
      met('a crash under a job');
    }
    for (const job of jobs.filter(({ state }) => state === 'completed')) {
      equal(`job${job.task.result}`, job.name);
      if (crashes > 0) met('a job completes in spite of a crash');
    }
  },
);

const data = fc.oneof(
  fc.jsonValue({ maxDepth: 2 }),
  fc.anything({
    maxDepth: 2,
    withBigInt: true,
    withMap: true,
    withSet: true,
    withSparseArray: true,
    withTypedArray: true,
  }),
  fc.constantFrom([-0], [Number.NaN], { gone: undefined }, { date: new Date(0) }, /a/g, 'x'.repeat(70_000)),
);
const buffers = fc.uint8Array().map((bytes) => Buffer.from(bytes));
const errors = fc
  .tuple(fc.constantFrom(Error, TypeError, TimeoutError, RegisteredError), fc.string(), data, data)
  .map(([Class, message, cause, detail]) => Object.assign(new Class(message, { cause }), { detail }));

async function checkValue(scope, value) {
  const task = scope.dispatch(echo, value);
  const arrived = [];
  task.on('progress', (progress) => arrived.push(progress));
  const result = await task;
  for await (const item of scope.stream(repeat, value)) arrived.push(item);
  const expected = Buffer.isBuffer(value) ? value : structuredClone(value);
  deepEqual([result, ...arrived], [expected, expected, expected]);
  if (typeof value === 'object' && value !== null) ok(result !== value, 'the value was not copied');
}

async function checkError(scope, error) {
  const whole = new AggregateError([error], 'several');
  const { errors, stack } = await failure(scope.dispatch(raise, whole));
  equal(stack, whole.stack);
  const facts = ({ constructor: type, name, message, stack, code }) => ({ type, name, message, stack, code });
  deepEqual(facts(errors[0]), facts(error));
  deepEqual([errors[0].cause, errors[0].detail], structuredClone([error.cause, error.detail]));
}

underBoth(
  'W2: inputs, results, progress, streamed values and errors cross as structuredClone would carry them',
  async (isolation) => {
    const dispatcher = open({ threads: 1, isolation });
    const holds = fc.asyncProperty(fc.oneof(data, data, buffers), errors, async (value, error) => {
      const check = async (scope) => {
        await checkValue(scope, value);
        await checkError(scope, error);
      };
      await simulate(check, { seed: SEED });
      await check(dispatcher);
    });
    await fc.assert(holds, { seed: SEED, numRuns: runs(100) });
  },
);

underBoth('W3: a process lives until its programs have ended, and then exits without close()', async (isolation) => {
  let idleThreads = 0;
  for (let seed = SEED; seed < SEED + runs(1); seed++) {
    const child = start(process.execPath, ['--import', 'tsx', 'test/laws/kit/script.ts', isolation, folder()], {
      cwd: ROOT,
      timeout: 60_000,
    });
    child.stdin.end(JSON.stringify(fc.sample(programs, { seed, numRuns: 8 })));
    const { code, stdout, stderr } = await child.ended;
    deepEqual({ code, stderr }, { code: 0, stderr: '' });
    const { jobs, threads } = JSON.parse(stdout);
    if (jobs > 0) idleThreads += threads;
  }
  ok(idleThreads >= runs(1) / 2, 'too few processes had an idle thread to leave behind');
});
