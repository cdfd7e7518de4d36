import fc from 'fast-check';
import { expect } from 'vitest';
import { runs } from '../support/runs.ts';
import { mountFreezable } from './store-doubles.ts';
import '../support/warnings.ts';
import { linesOf } from '../support/workflows.ts';
import { defineWorkflow, engineOf, explore, simulate, useStores } from './kit/durable.ts';
import { mayFault, mayGive, perform, trials } from './workflow-programs.ts';

const onEveryStore = useStores();
/** The laws meet the same trials, so each is run once. */
const performed = new Map();

/** A law holds in every trial, and each situation that it is about comes up at least three times. */
function law(title, situations, check, retries = 0) {
  onEveryStore(title, async ({ name, mount }) => {
    const met = [];
    const property = fc.asyncProperty(trials, async (trial) => {
      const key = JSON.stringify([name, retries, trial]);
      const seen = performed.get(key) ?? (await perform(trial, mount, retries));
      if (performed.size < 1_000) performed.set(key, seen);
      check(seen, (situation) => met.push(situation), trial);
    });
    await fc.assert(property, { seed: 1, numRuns: runs(200) });
    expect(situations.filter((situation) => met.filter((other) => other === situation).length < 3)).toEqual([]);
  });
}

const passesOf = ({ passes }, id) => passes.filter((pass) => pass.id === id).map(({ heard }) => heard);
const longest = (lists) => lists.reduce((a, b) => (b.length > a.length ? b : a), []);
const nodesOf = (node) => [node, ...(node.part ? [node.part] : (node.parts ?? [])).flatMap(nodesOf)];

law(
  'D1: a run ends as one with no crash could, and no recorded step runs again',
  ['completed', 'faulted', 'cancelled', 'a step in flight ran again'],
  ({ root, runs, attempts }, meet, { cancelAt }) => {
    for (const { id, state, input, result, error } of runs) {
      meet(state);
      if (state === 'completed') expect(mayGive(input, result), `the result of ${id}`).toBe(true);
      else if (state === 'faulted')
        expect([mayFault(input), error.message]).toEqual([true, expect.stringMatching(/faults in|timeout/)]);
      else expect([state, id !== 'root' || cancelAt > 0]).toEqual(['cancelled', true]);
    }
    expect(attempts.filter(({ isRepeat }) => isRepeat)).toEqual([]);
    const count = (keyOf) => new Set(attempts.map(keyOf)).size;
    const steps = count(({ name }) => name);
    expect([count(({ key }) => key), count(({ name, key }) => name + key)]).toEqual([steps, steps]);
    const callsOf = (node) => attempts.filter(({ name }) => name === node.name).length;
    if (nodesOf(root).some((node) => node.faults === 0 && callsOf(node) > 1)) meet('a step in flight ran again');
  },
);

law(
  'D2: every replay hears the same values, errors, times and draws, in the same order',
  ['completed', 'faulted', 'cancelled'],
  (seen, meet) => {
    for (const { id, state } of seen.runs) {
      expect(state).not.toBe('running');
      const passes = passesOf(seen, id);
      const whole = longest(passes);
      for (const heard of passes) {
        expect(heard).toEqual(whole.slice(0, heard.length));
        if (heard !== whole) for (const { state } of heard) meet(state);
      }
    }
  },
);

law(
  'D2: what a retry keeps of a history can be replayed',
  ['completed after retries'],
  ({ runs }, meet) => {
    for (const { state, error, history } of runs) {
      expect(state, error?.message).not.toBe('running');
      if (history.some(({ kind }) => kind === 'retry')) meet(`${state} after retries`);
    }
  },
  2,
);

law(
  'D3: a wait ends at its deadline, and messages are received once each, in order',
  ['a sleep ended', 'a second message', 'a timeout'],
  (seen, meet, { events }) => {
    // An engine that is closing keeps a run for its grace.
    const grace = events.some(({ kind }) => kind === 'reopen') ? 100 : 0;
    // Runs that keep being taken over go on one at a time.
    const slack = seen.runs.some(({ history }) => history.some(({ kind }) => kind === 'takeover')) ? Infinity : grace;
    for (const { id } of seen.runs) {
      const received = { a: 0, b: 0 };
      for (const { node, state, outcome, since, at } of longest(passesOf(seen, id))) {
        const { kind, type, ms } = node;
        if (state === 'cancelled' || (kind !== 'sleep' && kind !== 'receive')) continue;
        if (kind === 'receive' && state === 'completed') {
          expect(outcome).toEqual({ type, number: received[type]++ });
          if (outcome.number > 0) meet('a second message');
          continue;
        }
        meet(kind === 'sleep' ? 'a sleep ended' : 'a timeout');
        expect(at).toBeGreaterThanOrEqual(since + ms);
        expect(at).toBeLessThanOrEqual(since + ms + slack);
        const inTime = seen.sent.filter((message) => message.type === type && message.at < since + ms);
        if (kind === 'receive') expect(received[type]).toBeGreaterThanOrEqual(inTime.length);
      }
    }
  },
);

law(
  'D4: no step runs on two engines at once, and a stale owner records nothing',
  ['a step had two owners'],
  ({ runs, overlaps, attempts }, meet) => {
    expect(overlaps).toEqual([]);
    for (const { history } of runs) {
      for (const { name, value } of history.filter((entry) => entry.kind === 'step' && entry.state === 'completed')) {
        expect(
          history.filter((entry) => entry.kind === 'step' && entry.name === name && entry.state !== 'retrying'),
        ).toHaveLength(1);
        // Whoever made the last call was the last owner.
        expect(value.call).toBe(attempts.findLastIndex((attempt) => attempt.name === name) + 1);
        if (
          attempts.filter((attempt) => attempt.name === name).length >
          history.filter((entry) => entry.name === name).length
        )
          meet('a step had two owners');
      }
    }
  },
);

onEveryStore(
  'D4: a commit that is still on its way when another engine takes the run is refused',
  async ({ mount }) => {
    const names = [...'abcd'];
    const scenario = async (scope) => {
      mount(scope);
      const workflow = defineWorkflow('flow', async (_, wf) => {
        for (const name of names) await wf.step(name, () => {});
      });
      const engine = await engineOf(scope, [workflow]);
      const run = await engine.start(workflow, undefined, { id: 'run' });
      await engineOf(scope, [workflow]);
      // These calls keep the first engine's store busy, so that its commits have to queue.
      while ((await engine.list({ state: 'completed' })).length === 0);
      expect(await linesOf(run)).toEqual(names.map((name) => `step ${name} completed`));
    };
    await explore(scenario, { runs: runs(200), faults: { crashes: 3 } });
  },
);

onEveryStore('D4: an engine that has not heard of losing its run records nothing', async ({ mount }) => {
  const names = [...'abc'];
  const check = (frozenAt, lengths, seed) => {
    const scenario = async (scope) => {
      const freeze = mountFreezable(scope, mount);
      const flowOf = (engine) =>
        defineWorkflow('flow', async (_, wf) => {
          for (const name of names) await wf.step(name, (ctx) => ctx.sleep(lengths[engine]).then(() => engine));
        });
      const first = flowOf(0);
      await (await engineOf(scope, [first])).start(first, undefined, { id: 'run' });
      await scope.sleep((frozenAt + 0.5) * lengths[0]);
      freeze();
      const run = await (await engineOf(scope, [flowOf(1)])).get('run');
      await scope.sleep(1_000);
      const recorded = (await run.history()).map(({ name, value }) => [name, value]);
      expect(recorded).toEqual(names.map((name, index) => [name, index < frozenAt ? 0 : 1]));
    };
    return simulate(scenario, { seed });
  };
  const length = fc.constantFrom(10, 30, 100);
  await fc.assert(fc.asyncProperty(fc.nat(2), fc.tuple(length, length), fc.nat(), check), {
    seed: 1,
    numRuns: runs(30),
  });
});

law(
  'D5: a run that faults or is cancelled undoes each finished step, the last first',
  ['two undone when faulted', 'two undone when cancelled', 'none undone when completed'],
  ({ root, runs, undos }, meet) => {
    const undoable = nodesOf(root).flatMap(({ name, undo }) => (undo ? name : []));
    for (const { id, state, history } of runs) {
      const completed = (kind) => history.filter((entry) => entry.kind === kind && entry.state === 'completed');
      const finished = completed('step').filter(({ name }) => undoable.includes(name));
      const due = state === 'completed' ? [] : finished.toReversed();
      expect(completed('undo').map(({ name }) => name)).toEqual(due.map(({ name }) => name));
      // An undo in flight may run again, but not once the next has begun.
      const calls = undos.filter((undo) => undo.id === id).map(({ value }) => value);
      expect(calls.filter(({ call }, index) => call !== calls[index - 1]?.call)).toEqual(due.map(({ value }) => value));
      if (finished.length > 1) meet(`${due.length > 0 ? 'two' : 'none'} undone when ${state}`);
    }
  },
);
