// Random programs, as plain data. Every one of them ends: all waits are finite, a body awaits only what it
// started, and each depth has its own lanes, so that no two tasks can wait for each other.

import fc from 'fast-check';

const weighted = (...choices) => fc.oneof(...choices.map(([weight, arbitrary]) => ({ weight, arbitrary })));
const oneIn = (n, arbitrary) => weighted([n - 1, fc.constant(undefined)], [1, arbitrary]);
const flag = (n) => oneIn(n, fc.constant(true));
const record = (fields) => fc.record(fields, { noNullPrototype: true });
const step = (op, fields = {}) => record({ op: fc.constant(op), ...fields });
const list = (item, maxLength) => fc.array(item, { maxLength, size: 'max' });

/** In the program's `unit`. There are few values, so that deadlines often coincide. */
const time = fc.nat(6);

const common = {
  timeout: oneIn(3, time),
  grace: oneIn(2, fc.nat(3)),
  shield: flag(6),
  daemon: flag(8),
  signal: flag(8),
};
const queued = {
  ...common,
  lane: oneIn(3, fc.constantFrom('a', 'a', 'b')),
  retry: oneIn(3, record({ attempts: fc.integer({ min: 2, max: 3 }), backoff: fc.nat(2) })),
};

/** What the starter does with a task: `await` passes its failure on, and `catch` does not. */
const handling = { join: oneIn(3, fc.constantFrom('await', 'catch')), rudeListener: flag(6) };

const job = step('job', {
  options: record({ ...queued, priority: oneIn(2, fc.integer({ min: -1, max: 2 })) }),
  ...handling,
  work: list(weighted([3, step('sleep', { ms: time })], [2, step('spin', { ms: time })], [1, step('progress')]), 4),
  ending: weighted([12, fc.constant('return')], [3, fc.constant('throw')], [1, fc.constant('exit')]),
  onStop: fc.constantFrom('rethrow', 'rethrow', 'return', 'throw', 'hang', 'hang'),
});

/** Counts back from the newest unfinished task, anywhere in the program. Without it, a step hits the newest that has a body. */
const target = fc.nat(5);

// Two shapes that chance alone would seldom hit: jobs that compete for threads, and work that is stopped half way.
const burst = fc
  .array(job, { minLength: 2, maxLength: 5 })
  .map((jobs) => jobs.map((one) => ({ ...one, join: undefined })));
const interrupted = (start) =>
  fc.tuple(
    start.map((one) => ({ ...one, join: undefined })),
    fc.constantFrom({ op: 'sleep', ms: 1, join: 'await' }, { op: 'yield', join: 'await' }),
    fc.constantFrom('cancel', 'cancel', 'kill').map((op) => ({ op })),
  );

function steps(depth, maxLength) {
  const choices = [
    [4, step('sleep', { ms: time, join: fc.constantFrom('await', 'await', undefined) })],
    [2, step('yield', { join: fc.constant('await') })],
    [1, step('progress')],
    [1, step('stall', { ms: time })],
    [2, step('cancel', { target })],
    [1, fc.oneof(step('kill', { target }), step('abort'))],
    [3, job],
    [1, burst],
    [2, interrupted(job)],
  ];
  const some = () => list(weighted(...choices), maxLength).map((chosen) => chosen.flat());
  if (depth === 0) return some();
  const body = record({
    steps: steps(depth - 1, 4),
    ending: fc.constantFrom('return', 'return', 'return', 'throw'),
    onError: fc.constantFrom('rethrow', 'rethrow', 'return', 'throw'),
    cleanup: oneIn(
      3,
      steps(0, 2).map((rest) => [{ op: 'stall', ms: 2 }, ...rest]),
    ),
  });
  const on = oneIn(2, fc.subarray(['completed', 'faulted', 'cancelled'], { minLength: 1 }));
  const run = step('run', { options: record(queued), ...handling, body });
  choices.push(
    [3 * depth, run],
    [depth, interrupted(run)],
    [2, step('continue', { options: record({ ...common, on }), ...handling, body })],
  );
  return some();
}

/** Real time ignores all but `steps` and `threads`. */
export const programs = record({
  steps: steps(3, 10),
  threads: fc.integer({ min: 1, max: 2 }),
  /** Milliseconds: 1,000 brings the default graces into play, and 2^31 is more than a Node timer can hold. */
  unit: fc.constantFrom(1, 1_000, 2 ** 31),
  slowJobs: flag(2),
  crashes: oneIn(4, fc.integer({ min: 1, max: 2 })),
  maxQueue: oneIn(8, fc.integer({ min: 1, max: 3 })),
});
