import { deepEqual, equal, ok } from 'node:assert/strict';
import { isCollected } from '../support/dispatcher.ts';
import { before, type Life } from './kit/history.ts';
import { law, realHistories, underBoth } from './kit/law.ts';

law(
  'C1: a task that is cancelled while pending ends at once, and its body never runs',
  ['a body', 'a job', 'a task in a lane'],
  ({ lives, requests }, met) => {
    for (const { life, state, after } of requests) {
      // A thread may have claimed a job without the dispatcher having heard. That job is running by the end of the call.
      if (state !== 'pending' || (life.op === 'job' && before(life.started, after))) continue;
      ok(life.state === 'cancelled' && before(life.ended, after), `${life.name} did not end within the cancel`);
      met(life.options.lane ? 'a task in a lane' : life.isLocal ? 'a body' : 'a job');
    }
    for (const { name, started, attempts } of lives) {
      if (!started) ok(!attempts.some(({ runs }) => runs > 0), `${name} ran, though it ended while pending`);
    }
  },
);

const ENDINGS = { returned: 'completed', threw: 'faulted', unwound: 'cancelled' };

law(
  'C2: a running task that is cancelled ends once its body has, in the state that the body chose',
  [
    ...Object.keys(ENDINGS).flatMap((ending) => [`a body ${ending}`, `a job ${ending}`]),
    'a cancellation that nobody requested',
  ],
  ({ attempts }, met) => {
    for (const { life, began, left, closed, ending, children, retried, abandoned, crashed, timedOut } of attempts) {
      if (!began || abandoned || crashed) continue;
      ok(before(left, closed), `${life.name} ended before its body`);
      const inherits = children.some(({ state, step }) => state === 'faulted' && !step.join);
      if (timedOut || inherits) continue;
      const requested = life.asked && !retried;
      const expected = ending === 'unwound' && !requested ? 'faulted' : ENDINGS[ending];
      equal(retried ? 'faulted' : life.state, expected, `${life.name} ${ending}`);
      if (requested) met(`${life.isLocal ? 'a body' : 'a job'} ${ending}`);
      else if (ending === 'unwound') met('a cancellation that nobody requested');
    }
  },
);

/** Whether anything that may cancel a task had happened by the time that it was cancelled. */
function hasCause({ asked, parent, options, antecedent, name }: Life, requests) {
  if (requests.some((request) => request.life.name === name && before(request.before, asked))) return true;
  if (options.signal?.aborted) return true;
  if (before(antecedent?.ended, asked) && options.on?.includes(antecedent.state) === false) return true;
  if (!parent) return false;
  const bodyIsOver = before(parent.left, asked) || before(parent.abandoned, asked);
  if (options.daemon && bodyIsOver) return true;
  if (options.shield) return false;
  const overdue = asked.time >= parent.earliestStart + parent.life.options.timeout;
  return overdue || before(parent.life.asked, asked) || (bodyIsOver && parent.thrown !== undefined);
}

law(
  'C3: a cancel reaches every unshielded descendant, present or future, and no other task',
  ['a child', 'a grandchild', 'a later child', 'a shielded child', 'a busy job'],
  ({ lives, requests }, met) => {
    const reaches = (life: Life, request, depth: number) => {
      const { name, made, asked, ended, started, attempts } = life;
      if (before(ended, request.before)) return;
      if (before(request.after, made)) {
        ok(life.state === 'cancelled' && !started, `${name} started in a cancelled scope`);
        return met('a later child');
      }
      if (life.followsDaemon && before(request.before, life.antecedent.ended)) return;
      ok(before(asked, request.after) || before(ended, request.after), `the cancel did not reach ${name}`);
      if (depth > 0) met(depth === 1 ? 'a child' : 'a grandchild');
      for (const { children, deeds } of attempts) {
        for (const child of children) if (!child.options.shield) reaches(child, request, depth + 1);
        for (const moment of deeds) {
          ok(moment.deed !== 'carriedOn' || before(moment, request.after), `${name} did not see the cancel`);
          if (moment.deed === 'sawRequest') met('a busy job');
        }
      }
    };
    for (const request of requests) reaches(request.life, request, 0);
    for (const life of lives) {
      if (life.asked) ok(hasCause(life, requests), `${life.name} was cancelled for no reason`);
      else if (life.options.shield && before(life.parent?.stopped, life.ended)) met('a shielded child');
    }
  },
);

law(
  'C4: a body that outlasts its grace is given up then, and no other task is harmed',
  ['a body', 'a job', 'a default grace', 'a kill', 'a later job completes'],
  ({ attempts, jobs, requests, crashes, real }, met) => {
    for (const { life, began, stopped, abandoned, left, closed, crashed, timedOut } of attempts) {
      const { name, options, isLocal } = life;
      if (crashed) ok(crashes > 0, `${name} lost its thread, though none crashed`);
      const asked = isLocal ? stopped : options.timeout === undefined && life.asked;
      if (abandoned) ok(stopped || life.asked || timedOut, `${name} was given up unasked`);
      if (!began || !asked || before(closed, asked) || crashed) continue;
      const due = asked.time + (options.grace ?? (isLocal ? 5_000 : 1_000));
      if (!real && (isLocal || !left)) ok((abandoned ?? left).time <= due, `${name} ran on after its grace`);
      if (!abandoned) continue;
      const kills = requests.filter((request) => request.kill && [life, ...life.ancestors].includes(request.life));
      if (kills.some((kill) => before(kill.before, abandoned) && before(abandoned, kill.after))) met('a kill');
      else {
        ok(abandoned.time >= due, `${name} was given up within its grace`);
        met(options.grace === undefined ? 'a default grace' : isLocal ? 'a body' : 'a job');
      }
      const resumed = jobs.some((job) => job.state === 'completed' && before(abandoned, job.started));
      if (!isLocal && resumed) met('a later job completes');
    }
  },
);

law(
  'C5: ended tasks leave no deadline, no listener on a signal and no place in a parent',
  ['a sleep is cut short', 'a timeout is not needed', 'a signal is not needed'],
  ({ lives, leftovers }, met) => {
    deepEqual(leftovers, { tasks: 0, queued: 0, signalListeners: 0, deadlines: 0, children: 0 });
    for (const { op, state, options, started } of lives) {
      if (op === 'sleep' && started && state === 'cancelled') met('a sleep is cut short');
      if (state === 'completed' && options.timeout) met('a timeout is not needed');
      if (options.signal?.aborted === false) met('a signal is not needed');
    }
  },
);

underBoth('C5: an ended task that is still referred to lets go of its listeners', async (isolation) => {
  const listeners = (await realHistories(isolation)).flatMap((history) => history.listeners);
  ok(await isCollected(listeners[0]));
  equal(listeners.filter((listener) => listener.deref()).length, 0);
});
