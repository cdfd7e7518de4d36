import { defineActor, spawn, supervise } from 'callboard';
import { schedules, simulate } from 'callboard/testing';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { failure, isCollected, open } from '../support/dispatcher.ts';
import { PROPERTY_TIMEOUT, runs } from '../support/runs.ts';
import { idle, worker } from './fixtures/children.js';
import { entries, livesOf, sharedWords } from './fixtures/records.ts';

test.each([
  ['stop()', (supervisor) => supervisor.stop(), 'completed'],
  ['cancel()', (supervisor) => supervisor.task.cancel(), 'cancelled'],
  ['close()', (_, dispatcher) => dispatcher.close(), 'cancelled'],
])('children start in order across placements, and %s stops them in reverse', async (_, end, state) => {
  const dispatcher = open();
  const journal = sharedWords(32);
  const root = supervise(dispatcher, { strategy: 'rest-for-one' });
  // Out of turn, the quick ones would overtake the slow ones.
  const hire = (owner, id, thread) =>
    spawn(owner, worker, { id, journal, startTime: 10 - 2 * id, stopTime: 2 * id }, { thread });
  const first = hire(root, 1, 'dedicated');
  const inner = supervise(root);
  const refs = [first, hire(inner, 2, undefined), hire(inner, 3, 'shared'), hire(root, 4, undefined)];
  await livesOf(refs);
  first.tell.fail();
  await first.ask.life();
  await livesOf(refs);
  await end(root, dispatcher);
  await root.task.wait();
  expect(entries(journal)).toEqual([1, 2, 3, 4, -1, -4, -3, -2, 1, 2, 3, 4, -4, -3, -2, -1]);
  expect([root, inner, ...refs].map(({ task }) => task.state)).toEqual(Array(6).fill(state));
});

test('stop() first starts the children that never ran, and drains their mail', () =>
  simulate(async (scope) => {
    const journal = sharedWords(8);
    const root = supervise(scope);
    spawn(root, worker, { id: 1, journal });
    const answer = spawn(supervise(root), worker, { id: 2, journal }, { thread: 'shared' }).ask.add();
    await root.stop();
    expect([answer.result, entries(journal)]).toEqual([1, [1, 2, -2, -1]]);
  }));

test('stop() cuts a backoff short, and starts only the children that have mail', () =>
  simulate(async (scope) => {
    const journal = sharedWords(8);
    const supervisor = supervise(scope, { backoff: 60_000 });
    const refs = [1, 2].map((id) => spawn(supervisor, worker, { id, journal }));
    for (const ref of refs) await failure(ref.ask.fail());
    await scope.sleep(1);
    const answer = refs[1].ask.life();
    await supervisor.stop();
    expect([answer.result, scope.now(), entries(journal)]).toEqual([2, 1, [1, 2, -1, -2, 2, -2]]);
  }));

test('stop() in the middle of a group restart still drains the mail of the siblings', () =>
  simulate(async (scope) => {
    const supervisor = supervise(scope, { strategy: 'rest-for-one' });
    const [failing, sibling] = [spawn(supervisor, worker), spawn(supervisor, worker, { stopTime: 10 })];
    await sibling.ask.life();
    failing.tell.fail();
    await scope.sleep(5);
    const answer = sibling.ask.life();
    await supervisor.stop();
    expect([answer.result, sibling.task.state]).toEqual([2, 'completed']);
  }));

test('a start that never ends holds up no stop() for good, of its supervisor or of one behind it', () =>
  simulate(async (scope) => {
    const root = supervise(scope);
    const stuck = spawn(root, worker, { startTime: Infinity }, { grace: 100 });
    const inner = supervise(root);
    const answer = failure(spawn(inner, worker).ask.life());
    await inner.stop();
    expect([scope.now(), (await answer).code]).toEqual([5_000, 'ERR_ACTOR_STOPPED']);
    await root.stop();
    expect([scope.now(), stuck.task.state]).toEqual([10_100, 'cancelled']);
  }));

test('a child is cancelled if its supervisor is stopping, and gets ERR_CLOSED if that has ended', () =>
  simulate(async (scope) => {
    const supervisor = supervise(scope);
    const stopped = supervisor.stop();
    expect(spawn(supervisor, worker).task.state).toBe('cancelled');
    await stopped;
    expect(spawn(supervisor, worker).task.error.code).toBe('ERR_CLOSED');
  }));

const policy = fc.record({
  strategy: fc.constantFrom('one-for-one', 'one-for-all', 'rest-for-one'),
  maxRestarts: fc.nat(3),
  backoff: fc.constantFrom(0, 4, 1e9),
});
const child = fc.record({
  isInner: fc.boolean(),
  thread: fc.constantFrom(undefined, 'dedicated', 'shared'),
  restart: fc.constantFrom('permanent', 'permanent', 'transient', 'temporary'),
  input: fc.record({
    badLives: fc.subarray([1, 2, 3]),
    startTime: fc.constantFrom(0, 0, 2, 2, Infinity),
    stopTime: fc.constantFrom(0, 0, 2, 2, Infinity),
    badStop: fc.boolean(),
  }),
  mail: fc.array(fc.constantFrom('add', 'fail', 'fail', 'quit', 'hang'), { maxLength: 3 }),
});
const blow = fc.record({
  after: fc.oneof(fc.nat(12), fc.constantFrom('yield', 'restart', 'state')),
  isInner: fc.boolean(),
  how: fc.constantFrom('stop', 'cancel', 'kill'),
});
const trials = fc.record({
  policies: fc.tuple(policy, policy),
  children: fc.array(child, { minLength: 1, maxLength: 4 }),
  blows: fc.array(blow, { minLength: 1, maxLength: 3 }),
  crashes: fc.nat(1),
  schedule: schedules(),
});

async function endsWhenever({ policies, children, blows }, scope, dispatcher) {
  const bugs = [];
  dispatcher.on('unhandledFault', (error) => error instanceof TypeError && bugs.push(error));
  const root = supervise(scope, policies[0]);
  const outer = [spawn(root, idle).task];
  let inner;
  const nested = () => (inner ??= supervise(root, policies[1]));
  const within = [];
  for (const { isInner, thread, restart, input, mail } of children) {
    const ref = spawn(isInner ? nested() : root, worker, input, { thread, restart });
    const asks = mail.map((method) => ref.ask[method]());
    for (const ask of asks) ask.catch(() => {});
    (isInner ? within : outer).push(ref.task, ...asks);
  }
  within.push(nested().task);
  const strike = ({ after, isInner, how }) =>
    scope.run(async (ctx) => {
      const target = isInner ? inner : root;
      let struckAt;
      const act = () => {
        if (struckAt !== undefined) return;
        struckAt = ctx.now();
        if (how === 'stop') target.stop();
        else target.task[how]();
      };
      // From inside a listener, the call meets the supervisor in the middle of a step.
      if (after === 'restart' || after === 'state') dispatcher.on(after, act);
      await (after === 'yield' ? ctx.yield() : ctx.sleep(typeof after === 'number' ? after : 20));
      act();
      await target.task.wait(100_000);
      const tasks = isInner ? within : [root.task, ...outer, ...within];
      await ctx.yield();
      expect(tasks.filter((task) => !task.isDone)).toEqual([]);
      if (how === 'kill') expect(ctx.now() - struckAt).toBeLessThan(2_000);
    });
  await Promise.all(blows.map(strike));
  await root.stop();
  void root.task.error;
  expect(bugs).toEqual([]);
}

test(
  'stop(), cancel() and kill() end a supervisor and all below it, during starts, restarts and backoff',
  async () => {
    const ends = fc.asyncProperty(trials, ({ schedule, crashes, ...trial }) =>
      simulate((...both) => endsWhenever(trial, ...both), { schedule, faults: { crashes }, longestJob: 1 }),
    );
    await fc.assert(ends, { seed: 1, numRuns: runs(500), includeErrorInReport: true });
  },
  PROPERTY_TIMEOUT,
);

test('a supervisor lets go of a child that has ended', async () => {
  const supervisor = supervise(open());
  const visit = async () => {
    const ref = spawn(supervisor, worker);
    await ref.stop();
    return new WeakRef(ref.task);
  };
  expect(await isCollected(await visit())).toBe(true);
});

test('100,000 children start, restart as a group and stop in linear time', async () => {
  const small = defineActor(import.meta.url, 'small', (_, ctx) => ({
    life: () => ctx.attempt,
    quit: () => ctx.stop(),
  }));
  const cost = async (size: number) => {
    const before = process.cpuUsage();
    const supervisor = supervise(open(), { strategy: 'one-for-all' });
    const refs = Array.from({ length: size }, () => spawn(supervisor, small));
    await refs.at(-1).ask.life();
    await refs[0].ask.quit();
    expect(await refs.at(-1).ask.life()).toBe(2);
    await supervisor.stop();
    expect(refs.every(({ task }) => task.state === 'completed')).toBe(true);
    const { user, system } = process.cpuUsage(before);
    return (user + system) / size;
  };
  const few = await cost(5_000);
  // Quadratic work would cost each child twenty times as much.
  expect(await cost(100_000)).toBeLessThan(5 * few);
});
