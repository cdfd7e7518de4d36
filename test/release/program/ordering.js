// Runs whose histories depend on the order of microtasks. A call on `wf` is numbered when it is made, so a branch that
// resumes one microtask sooner or later than it did in the release meets the entry of another.

import { all, race, whenAll, whenAny } from 'callboard';
import { defineWorkflow } from 'callboard/workflow';
import { fail, hang, step } from './world.js';

const pass = (value) => value;
const ignore = () => {};

/** The ways to wait for a task. Each calls `next` when it has seen the end, whichever end that is. */
const WAITS = {
  async await(task, next) {
    try {
      await task;
    } catch {}
    next();
  },
  'then-both': (task, next) => task.then(next, next),
  'then-then': (task, next) => task.then(pass).then(next, next),
  catch: (task, next) => task.catch(ignore).then(next),
  finally: (task, next) => task.finally(next).catch(ignore),
  'finally-then': (task, next) => task.finally(ignore).then(next, next),
  resolvers: (task, next) => new Promise((resolve, reject) => task.then(resolve, reject)).then(next, next),
  'returned-by-async': (task, next) => (async () => task)().then(next, next),
  'returned-by-then': (task, next) =>
    Promise.resolve()
      .then(() => task)
      .then(next, next),
  'Promise.resolve': (task, next) => Promise.resolve(task).then(next, next),
  'Promise.all': (task, next) => Promise.all([task]).then(next, next),
  'Promise.allSettled': (task, next) => Promise.allSettled([task]).then(next),
  'Promise.any': (task, next) => Promise.any([task]).then(next, next),
  'Promise.race': (task, next) => Promise.race([task]).then(next, next),
  all: (task, next) => all([task]).then(next, next),
  race: (task, next) => race([task]).then(next, next),
  whenAll: (task, next) => whenAll([task]).then(next, next),
  whenAny: (task, next) => whenAny([task]).then(next, next),
};

/** Calls `next` in each of the coming microtasks. It waits for no task, so it shows a shift of all the waits alike. */
async function countMicrotasks(next) {
  for (let count = 1; count <= 7; count++) {
    await undefined;
    next(String(count));
  }
}

/** How the task that they all wait for ends. Each is given a function that begins the waits, and one for the count. */
const ENDINGS = {
  completes: (wf, wait) => wait(step(wf, 'gate')),
  faults: (wf, wait) => wait(step(wf, 'gate', fail('Shut.'))),
  async 'has-ended'(wf, wait, count) {
    const gate = step(wf, 'gate');
    await gate;
    await Promise.all([wait(gate), count()]);
  },
  async 'is-cancelled'(wf, wait, count) {
    const gate = wf.receive('never');
    const waits = wait(gate);
    await step(wf, 'pause');
    gate.cancel();
    await Promise.all([waits, count()]);
  },
};

/** Each wait starts a step as it resumes. Gives what those gave, in the order in which they were started. */
export const microtasks = defineWorkflow('microtasks', async ({ ending, sameName }, wf) => {
  const steps = [];
  const start = (label) => {
    const task = step(wf, sameName ? 'same' : label, undefined, { label });
    steps.push(task.then((stored) => (stored === label ? label : `${label}(got ${stored})`)));
  };
  const wait = (task) => Promise.all(Object.entries(WAITS).map(([label, begin]) => begin(task, () => start(label))));
  await ENDINGS[ending](wf, wait, () => countMicrotasks(start));
  const order = await Promise.all(steps);
  await wf.receive('go');
  return order.join(' ');
});

/** The middle one is in flight. */
export const parallel = defineWorkflow('parallel', ({ sameName }, wf) =>
  Promise.all(
    ['a', 'b', 'c'].map((label) =>
      step(wf, sameName ? 'same' : label, label === 'b' ? hang('b') : undefined, { label }),
    ),
  ),
);

export const branches = defineWorkflow('branches', async (_, wf) => {
  const gate = step(wf, 'gate');
  const nested = async (depth) => (depth === 0 ? await gate : await nested(depth - 1));
  const branch = async (label, depth, awaits) => {
    await nested(depth);
    for (let count = 0; count < awaits; count++) await undefined;
    const first = await step(wf, 'first', undefined, { label: `${label}1` });
    const rest = await Promise.all([
      step(wf, 'second', hang(`${label}2`), { label: `${label}2` }),
      step(wf, 'third', undefined, { label: `${label}3` }).then((value) => value.toUpperCase()),
    ]);
    return [first, ...rest].join(' ');
  };
  return Promise.all([branch('a', 3, 0), branch('b', 0, 2), branch('c', 1, 0), branch('d', 0, 0)]);
});

/** Each combinator is caught with one input recorded and one in flight. */
export const combinators = defineWorkflow('combinators', (_, wf) => {
  const pair = (name, first) => [step(wf, `${name} 1`, first), step(wf, `${name} 2`, hang('late'))];
  return Promise.all([
    Promise.allSettled(pair('allSettled', fail('No.'))).then((ends) => ends.map(({ status }) => status)),
    Promise.any(pair('any', fail('No.'))),
    all(pair('all')),
    whenAll(pair('whenAll', fail('No.'))).catch(({ errors }) => errors.map(({ message }) => message)),
  ]);
});
