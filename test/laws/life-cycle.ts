import { deepEqual, equal, ok } from 'node:assert/strict';
import { CancelledError, taskMachine } from 'callboard';
import { test } from 'vitest';
import { getSimplePaths } from 'xstate/graph';
import { failure, open } from '../support/dispatcher.ts';
import { before, carries } from './kit/history.ts';
import { law } from './kit/law.ts';

/** Each series of states that takes the machine to an end, such as "running completed". */
const COURSES = new Set(
  getSimplePaths(taskMachine, { toState: ({ status }) => status === 'done' }).map(({ steps }) =>
    [...new Set(steps.map(({ state }) => state.value))].slice(1).join(' '),
  ),
);

law(
  'L1: a task follows the machine to exactly one end, and its body never runs inside the call',
  [...COURSES],
  ({ lives }, met) => {
    for (const { name, states, state, made, attempts } of lives) {
      const course = states.map(({ state }) => state).join(' ');
      ok(COURSES.has(course), `${name} went: ${course}`);
      equal(state, states.at(-1).state, `${name} changed after its end`);
      for (const { began } of attempts) ok(before(made, began), `${name} ran inside the call`);
      met(course);
    }
  },
);

law(
  'L2: a parent ends after its children, and cancels them first if its body throws',
  ['a child outlives the body', 'a throw cancels a child'],
  ({ lives }, met) => {
    for (const { name, parent, made, ended, asked, options, followsDaemon } of lives) {
      if (!parent) continue;
      ok(before(ended, parent.closed), `${name} outlived its parent`);
      if (before(parent.left, ended)) met('a child outlives the body');
      if (!parent.thrown) continue;
      ok(parent.stopped, `the parent of ${name} threw, and its scope was not cancelled`);
      if (options.shield || followsDaemon || before(ended, parent.left)) continue;
      // The scope hears of a cancel after its children do, so one that is made later is cancelled within the call.
      const deadline = before(parent.stopped, made) ? made : parent.stopped;
      ok(before(ended, deadline) || before(asked, deadline), `${name} was not cancelled when its parent threw`);
      if (asked && before(parent.left, asked)) met('a throw cancels a child');
    }
  },
);

law(
  'L3: a fault that nobody observed faults the parent or is reported, and a cancellation is silent',
  ['faults the parent', 'reported at the root', 'reported as a second fault', 'observed', 'a silent cancellation'],
  ({ lives, attempts, reports, listenerErrors }, met) => {
    for (const life of lives) {
      const { name, parent, error, state, step } = life;
      const reported = reports.filter((report) => report.task === life.task && report.error === error).length;
      if (state === 'cancelled' || (state === 'faulted' && step.join)) {
        equal(reported, 0, `${name} was reported`);
        met(state === 'cancelled' ? 'a silent cancellation' : 'observed');
      } else if (state === 'faulted' && !lives.some((next) => next.antecedent === life && next.started)) {
        const passedUp = carries(parent?.error, error);
        ok(passedUp || reported === 1, `the fault of ${name} was lost`);
        if (parent?.ending === 'returned' && !parent.timedOut && !parent.abandoned)
          ok(passedUp, `${name} left its parent whole`);
        met(passedUp ? 'faults the parent' : parent ? 'reported as a second fault' : 'reported at the root');
      }
    }
    for (const { life, ending, thrown, error } of attempts) {
      if (ending !== 'threw' || !life.isLocal) continue;
      ok(carries(error, thrown) || reports.some((report) => report.error === thrown), `${life.name} lost its throw`);
    }
    const faults = [
      ...listenerErrors,
      ...lives.filter(({ state }) => state === 'faulted').map(({ error }) => error),
      ...attempts.filter(({ ending }) => ending === 'threw').map(({ thrown }) => thrown),
    ];
    for (const { error } of reports) ok(faults.includes(error), `not a fault: ${error}`);
  },
);

law(
  'L4: a listener that throws is reported, and harms neither its task nor the other listeners',
  ['a listener throws', 'its task completes'],
  ({ lives, reports, listenerErrors }, met) => {
    for (const thrown of listenerErrors) {
      equal(reports.filter(({ error }) => error === thrown).length, 1, `${thrown.message} was not reported once`);
      ok(!lives.some(({ error }) => carries(error, thrown)), `${thrown.message} faulted a task`);
      met('a listener throws');
    }
    for (const { name, step, heard, states, made, state } of lives) {
      if (!step.rudeListener) continue;
      deepEqual(
        heard.filter(({ listener }) => listener === 'last').map(({ state }) => state),
        states.filter((moment) => before(made, moment)).map(({ state }) => state),
        `a listener of ${name} missed a state`,
      );
      if (state === 'completed') met('its task completes');
    }
  },
);

test("L3: a child's fault is not mistaken for the cancellation of its parent", async () => {
  const foreign = new CancelledError('Something that the child awaited was cancelled.');
  const dispatcher = open();
  const parent = dispatcher.run((ctx) => {
    ctx.run(() => Promise.reject(foreign));
    return ctx.sleep(Infinity);
  });
  await dispatcher.yield();
  parent.cancel();
  equal(await failure(parent), foreign);
  equal(parent.state, 'faulted');
});
