import { defineActor, spawn, supervise } from 'callboard';
import { simulate } from 'callboard/testing';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { PROPERTY_TIMEOUT, runs } from '../support/runs.ts';
import { leavesOf, Model, trees } from './supervision-model.ts';

/** Starts a tree whose actors write down all that they do. Simulated threads share these lists. */
function plant(scope, tree) {
  const log: string[] = [];
  const handlings = [];
  const actorFor = ({ name, badLives, isSlow }) =>
    defineActor(import.meta.url, name, async (_, ctx) => {
      const life = ctx.attempt;
      let count = 0;
      ctx.onStop(async () => {
        if (isSlow) await ctx.run((last) => last.yield(), { shield: true });
        log.push(`stop ${name}`);
      });
      if (isSlow) await ctx.yield();
      log.push(`start ${name}`);
      if (badLives.includes(life)) throw new Error('bad start');
      const handle = ({ id, sender, how, wait }) => {
        const overlaps = handlings.filter((other) => other.name === name && !other.end);
        const handling = { id, sender, name, life, count: ++count, overlaps, end: undefined };
        handlings.push(handling);
        const finish = () => {
          handling.end = how === 'throw' ? 'threw' : 'returned';
          if (how === 'throw') throw new Error(`message ${id}`);
          if (how === 'quit') ctx.stop();
          return { life, count };
        };
        const unwind = (error) => {
          handling.end = 'cancelled';
          throw error;
        };
        return wait ? (wait === 'yield' ? ctx.yield() : ctx.sleep(wait)).then(finish, unwind) : finish();
      };
      return { handle };
    });
  const refs = [];
  const grow = (owner, plan) => {
    const { name, restart, thread, onError, strategy, maxRestarts, within, children } = plan;
    if (!children) return refs.push(spawn(owner, actorFor(plan), undefined, { restart, thread, onError }));
    const supervisor = supervise(owner, { name, restart, strategy, maxRestarts, within });
    for (const child of children) grow(supervisor, child);
    return supervisor;
  };
  return { root: grow(scope, tree), refs, log, handlings };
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

function drill({ tree, seed, strikes }, met) {
  const scenario = async (scope, dispatcher) => {
    dispatcher.on('unhandledFault', () => {});
    const { root, refs, log } = plant(scope, tree);
    const model = new Model(tree, met);
    const answers = { actual: [], expected: [] };
    for (const { at, how, gap } of strikes) {
      model.now += gap;
      await scope.sleep(model.now - scope.now());
      refs[at % refs.length].tell.handle({ how });
      model.strike(model.leaves[at % refs.length], how);
      await scope.sleep(1);
      answers.actual.push(await Promise.all(refs.map((ref) => ref.ask.handle({}).catch((error) => error.code))));
      answers.expected.push(model.census());
    }
    await scope.sleep(1);
    await root.stop();
    model.stop(model.root);
    return { model, log, answers, code: root.task.error?.code };
  };
  return simulate(scenario, { seed });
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

function storm({ tree, seed, crashes, ending, messages }) {
  const scenario = async (scope, dispatcher) => {
    const { root, refs, handlings } = plant(scope, tree);
    const leaves = leavesOf(tree);
    const sent = messages.map((message, id) => {
      const at = message.at % refs.length;
      return { ...message, id, leaf: leaves[at], ref: refs[at], failures: [] };
    });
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
    if (ending === 'settle') await scope.sleep(1_000);
    else if (ending !== 'stop') root.task[ending]();
    await root.stop();
    void root.task.error;
    for (const message of sent) message.handlings = handlings.filter(({ id }) => id === message.id);
    return { sent, handlings, leaves, crashed };
  };
  return simulate(scenario, { seed, faults: { crashes } });
}

/** `check` calls `met` with each case in which the law had something to say, and all of `cases` must come up. */
function law(title: string, trials, cases: string[], check) {
  const body = async () => {
    const counts = Object.fromEntries(cases.map((name) => [name, 0]));
    const holds = fc.asyncProperty(trials, (trial) => check(trial, (name) => name in counts && counts[name]++));
    await fc.assert(holds, { seed: 1, numRuns: runs(200), includeErrorInReport: true });
    const rare = cases.filter((name) => counts[name] < runs(3));
    expect(rare, `cases that came up too seldom in ${JSON.stringify(counts)}`).toEqual([]);
  };
  test(title, body, PROPERTY_TIMEOUT);
}

const PLACES = ['local', 'dedicated', 'shared'];
const placeOf = (leaf) => leaf.thread ?? 'local';

law(
  'A1: an actor handles one message at a time, in order per sender, on any thread',
  storms,
  [...PLACES, 'across a restart', 'crash'],
  async (trial, met) => {
    const { handlings, leaves, crashed } = await storm(trial);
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
  storms,
  ['tell returned', 'ask returned', 'tell unhandled', 'ask unhandled', 'tell cancelled', 'ERR_THREAD_CRASHED'],
  async (trial, met) => {
    const { sent } = await storm(trial);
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
  storms,
  [...PLACES, 'resume', 'mail after a crash'],
  async (trial, met) => {
    const { sent, handlings, crashed } = await storm(trial);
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
  drills,
  ['transient', 'temporary', 'escalation'],
  async (trial, met) => {
    const { answers } = await drill(trial, met);
    expect(answers.actual).toEqual(answers.expected);
  },
);

law(
  'A4: children start in order and stop in reverse, and one restart too many faults their supervisor',
  drills,
  [
    'one-for-one',
    'one-for-all',
    'rest-for-one',
    'failed start',
    'the window slides',
    'escalation',
    'the root gives up',
  ],
  async (trial, met) => {
    const { model, log, code } = await drill(trial, met);
    expect(log).toEqual(model.log);
    expect(code).toBe(model.root.isGone ? 'ERR_RESTART_LIMIT' : undefined);
  },
);
