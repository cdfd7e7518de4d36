import { createDispatcher, spawn, supervise } from 'callboard';
import { simulate } from 'callboard/testing';
import fc from 'fast-check';
import { expect } from 'vitest';
import { entriesOf, logInMemory } from '../support/log.js';
import { logFile } from '../support/process.ts';
import { runs } from '../support/runs.ts';
import { property, underBoth } from './kit/law.ts';
import { leaf } from './kit/leaf.js';
import { leavesOf, Model, trees } from './supervision-model.ts';

/** Starts a tree whose actors write down all that they do. */
function plant(scope, tree, log) {
  const refs = [];
  const grow = (owner, plan) => {
    const { name, restart, thread, onError, badLives, isSlow, strategy, maxRestarts, within, children } = plan;
    const input = { name, badLives, isSlow, log };
    if (!children) return refs.push(spawn(owner, leaf, input, { name, restart, thread, onError }));
    const supervisor = supervise(owner, { name, restart, strategy, maxRestarts, within });
    for (const child of children) grow(supervisor, child);
    return supervisor;
  };
  return { root: grow(scope, tree), refs };
}

const startsAndStops = (log) => entriesOf(log).filter((entry) => typeof entry === 'string');

function handlingsIn(log) {
  const handlings = [];
  for (const { began, ended, end } of entriesOf(log)) {
    const own = handlings.filter(({ name }) => name === (began ?? ended)?.name);
    if (began) handlings.push({ ...began, overlaps: own.filter((other) => !other.end) });
    if (ended) own.find(({ life, count }) => life === ended.life && count === ended.count).end = end;
  }
  return handlings;
}

/** Runs a scenario in simulation or, with an isolation, for real. */
async function perform(scenario, { isolation, seed, crashes = 0 }) {
  if (!isolation) return simulate((scope, root) => scenario(scope, root, logInMemory()), { seed, faults: { crashes } });
  const dispatcher = createDispatcher({ isolation });
  return dispatcher.run((scope) => scenario(scope, dispatcher, logFile())).finally(() => dispatcher.close());
}

/** One failure at a time, with time to settle in between, so that the model can say exactly what follows. */
const drills = fc.record({
  tree: trees,
  seed: fc.nat(),
  strikes: fc.array(
    fc.record({ at: fc.nat(26), how: fc.constantFrom('throw', 'throw', 'quit'), gap: fc.constantFrom(10, 20, 40) }),
    { maxLength: 8, size: 'max' },
  ),
});

/** In real time, a model cannot tell which restarts a window holds. */
const timeless = (plan) => ({ ...plan, within: Infinity, children: plan.children?.map(timeless) });

function drill({ tree: plan, seed, strikes, isolation }, met) {
  const tree = isolation ? timeless(plan) : plan;
  const scenario = async (scope, dispatcher, log) => {
    dispatcher.on('unhandledFault', () => {});
    const { root, refs } = plant(scope, tree, log);
    const model = new Model(tree, met);
    const settle = async (ms) => {
      if (!isolation) return scope.sleep(ms);
      while (startsAndStops(log).length < model.log.length) await scope.sleep(1);
      // An actor that is gone may have its supervisors yet to follow.
      for (const [at, { isGone }] of model.leaves.entries()) if (isGone) await refs[at].task.wait();
    };
    const answers = { actual: [], expected: [] };
    for (const { at, how, gap } of strikes) {
      model.now += gap;
      await settle(model.now - scope.now());
      refs[at % refs.length].tell.handle({ how });
      model.strike(model.leaves[at % refs.length], how);
      await settle(1);
      answers.actual.push(await Promise.all(refs.map((ref) => ref.ask.handle({}).catch((error) => error.code))));
      answers.expected.push(model.census());
    }
    await settle(1);
    await root.stop();
    model.stop(model.root);
    return { model, log: startsAndStops(log), answers, code: root.task.error?.code };
  };
  return perform(scenario, { seed, isolation });
}

/** Two senders that do not wait, while threads crash and the tree may be stopped under them. */
const storms = fc.record({
  tree: trees,
  seed: fc.nat(),
  crashes: fc.nat(2),
  ending: fc.constantFrom('settle', 'settle', 'stop', 'cancel', 'kill'),
  messages: fc.array(
    fc.record({
      at: fc.nat(3),
      sender: fc.nat(1),
      verb: fc.constantFrom('tell', 'ask'),
      how: fc.constantFrom('return', 'return', 'return', 'return', 'throw', 'quit'),
      wait: fc.constantFrom(0, 'yield', 3),
      gap: fc.constantFrom(0, 0, 0, 'yield', 2),
    }),
    { maxLength: 24, size: 'max' },
  ),
});

function storm({ tree, seed, crashes, ending, messages, isolation }) {
  const scenario = async (scope, dispatcher, log) => {
    const { root, refs } = plant(scope, tree, log);
    const leaves = leavesOf(tree);
    const sent = messages.map((message, id) => {
      const at = message.at % refs.length;
      return { ...message, id, leaf: leaves[at], ref: refs[at], failures: [] };
    });
    const onThreads = sent.filter(({ leaf }) => isolation && leaf.thread);
    for (const message of onThreads.filter((_, index) => index % 3 === 1).slice(0, crashes)) message.how = 'exit';
    let crashed = false;
    const fail = (message, error) => message.failures.push({ error, wasAlive: !message.ref.task.isDone });
    dispatcher.on('unhandledFault', () => {});
    dispatcher.on('threadExit', (_, error) => (crashed ||= !!error));
    dispatcher.on('deadLetter', ({ args, error }) => fail(sent[args[0].id], error));
    const send = (sender) => async (ctx) => {
      for (const message of sent.filter((one) => one.sender === sender)) {
        const { id, how, wait, gap, verb, ref } = message;
        if (gap) await (gap === 'yield' ? ctx.yield() : ctx.sleep(gap));
        message.task = ref[verb].handle({ id, sender, how, wait });
        const note = () => message.task.state === 'faulted' && fail(message, message.task.error);
        if (message.task?.isDone) note();
        else message.task?.on('state', (state) => state === 'faulted' && note());
      }
    };
    await Promise.all([scope.run(send(0)), scope.run(send(1))]);
    if (ending === 'settle' && !isolation) await scope.sleep(1_000);
    // Or the end would come before any real thread had started.
    if (isolation) await Promise.allSettled(sent.slice(0, ending === 'settle' ? undefined : 4).map(({ task }) => task));
    if (ending === 'cancel' || ending === 'kill') root.task[ending]();
    await root.stop();
    void root.task.error;
    const handlings = handlingsIn(log);
    for (const message of sent) message.handlings = handlings.filter(({ id }) => id === message.id);
    return { sent, handlings, leaves, crashed };
  };
  return perform(scenario, { seed, crashes, isolation });
}

const STORMS = { trials: storms, run: storm };
const DRILLS = { trials: drills, run: drill };
/** Each real run serves all laws. */
const outcomes = {};
const ignore = () => {};
const hasThreads = ({ tree }) => leavesOf(tree).some(({ thread }) => thread);

/** `check` calls `met` with each case in which the law had something to say, and all of `cases` must come up. */
function law(title: string, { trials, run }, cases: string[], check) {
  const body = async () => {
    const counts = Object.fromEntries(cases.map((name) => [name, 0]));
    const met = (name) => name in counts && counts[name]++;
    const holds = fc.asyncProperty(trials, async (trial) => check(await run(trial, met), trial, met));
    await fc.assert(holds, { seed: 1, numRuns: runs(200), includeErrorInReport: true });
    const rare = cases.filter((name) => counts[name] < runs(3));
    expect(rare, `cases that came up too seldom in ${JSON.stringify(counts)}`).toEqual([]);
  };
  property(title, body);
  underBoth(title, async (isolation) => {
    const sample = fc.sample(trials.filter(hasThreads), { seed: 1, numRuns: runs(6) });
    for (const [index, trial] of sample.entries()) {
      outcomes[`${run.name} ${isolation} ${index}`] ??= run({ ...trial, isolation }, ignore);
      try {
        check(await outcomes[`${run.name} ${isolation} ${index}`], trial, ignore);
      } catch (cause) {
        throw new Error(`Broken by ${JSON.stringify(trial)}`, { cause });
      }
    }
  });
}

const PLACES = ['local', 'dedicated', 'shared'];
const placeOf = (leaf) => leaf.thread ?? 'local';

law(
  'A1: an actor handles one message at a time, in order per sender, on any thread',
  STORMS,
  [...PLACES, 'across a restart', 'crash'],
  ({ handlings, leaves, crashed }, _, met) => {
    if (crashed) met('crash');
    for (const leaf of leaves) {
      const last = [];
      for (const handling of handlings.filter(({ name }) => name === leaf.name)) {
        // A handler whose thread died never ends.
        const isLost = (other) => crashed && leaf.thread && other.life < handling.life && !other.end;
        expect(handling.overlaps.filter((other) => !isLost(other))).toEqual([]);
        const before = last[handling.sender];
        last[handling.sender] = handling;
        if (!before) continue;
        met(before.life < handling.life ? 'across a restart' : placeOf(leaf));
        expect(handling.id).toBeGreaterThan(before.id);
      }
    }
  },
);

law(
  'A2: every message is handled once, or its ask fails, or it is a dead letter',
  STORMS,
  ['tell returned', 'ask returned', 'tell unhandled', 'ask unhandled', 'tell cancelled', 'ERR_THREAD_CRASHED'],
  ({ sent }, trial, met) => {
    for (const { verb, task, handlings, failures } of sent) {
      const end = handlings[0]?.end ?? 'unhandled';
      met(`${verb} ${end}`);
      met(failures[0]?.error.code);
      expect(handlings.length).toBeLessThanOrEqual(1);
      const isHandled = end === 'returned' || (end === 'threw' && verb === 'tell');
      // A kill gives a handler up, and it may still get to its end.
      if (isHandled && trial.ending === 'kill') expect(failures.length).toBeLessThanOrEqual(1);
      else expect(failures).toHaveLength(isHandled ? 0 : 1);
      if (task) expect(task.state).toBe(failures.length > 0 ? 'faulted' : 'completed');
    }
  },
);

law(
  'A3: a throw faults its ask and the actor, and a restart keeps the waiting mail but not the failing message',
  STORMS,
  [...PLACES, 'resume', 'mail after a crash'],
  ({ sent, handlings, crashed }, trial, met) => {
    for (const { id, leaf, task, failures, handlings: own } of sent) {
      expect(own.length).toBeLessThanOrEqual(1);
      const [handling] = own;
      if (!handling) {
        expect(failures.map(({ wasAlive }) => wasAlive)).toEqual([false]);
        continue;
      }
      const all = handlings.filter(({ name }) => name === leaf.name);
      const inLife = all.filter(({ life }) => life === handling.life);
      expect(handling.count).toBe(inLife.indexOf(handling) + 1);
      if (crashed && !handling.end && handling !== all.at(-1)) met('mail after a crash');
      if (handling.end !== 'threw') continue;
      if (task && trial.ending !== 'kill') expect(task.error.message).toBe(`message ${id}`);
      if (leaf.onError === 'fault') expect(inLife.at(-1)).toBe(handling);
      if (handling !== all.at(-1)) met(leaf.onError === 'resume' ? 'resume' : placeOf(leaf));
    }
  },
);

law(
  'A3: after each failure, the same refs lead to the lives and states that the model predicts',
  DRILLS,
  ['transient', 'temporary', 'escalation'],
  ({ answers }) => {
    expect(answers.actual).toEqual(answers.expected);
  },
);

law(
  'A4: children start in order and stop in reverse, and one restart too many faults their supervisor',
  DRILLS,
  [
    'one-for-one',
    'one-for-all',
    'rest-for-one',
    'failed start',
    'the window slides',
    'escalation',
    'the root gives up',
  ],
  ({ model, log, code }) => {
    expect(log).toEqual(model.log);
    expect(code).toBe(model.root.isGone ? 'ERR_RESTART_LIMIT' : undefined);
  },
);
