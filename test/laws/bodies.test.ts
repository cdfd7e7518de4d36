import { simulate } from 'callboard/testing';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { PROPERTY_TIMEOUT, runs } from '../support/runs.ts';
import '../support/warnings.ts';
import { begin, HOUR } from '../support/workflows.ts';
import { perform, trials } from './body-programs.ts';

/** A law holds in every case, the process hears of no rejection, and each situation comes up at least three times. */
function law(title, cases, situations, check) {
  const body = async () => {
    const met = [];
    const rejections = [];
    const note = (error) => rejections.push(error);
    process.on('unhandledRejection', note);
    onTestFinished(() => void process.off('unhandledRejection', note));
    const property = fc.asyncProperty(cases, async (input) => {
      await check(input, (situation) => met.push(situation));
      expect(rejections.splice(0)).toEqual([]);
    });
    await fc.assert(property, { seed: 1, numRuns: runs(300) });
    expect(situations.filter((situation) => met.filter((other) => other === situation).length < 3)).toEqual([]);
  };
  test(title, body, PROPERTY_TIMEOUT);
}

/** Each of the one kind goes with one of the other. */
function expectOneToOne(pairs) {
  const count = (items) => new Set(items).size;
  const distinct = count(pairs.map((pair) => JSON.stringify(pair)));
  expect([count(pairs.map(([a]) => a)), count(pairs.map(([, b]) => b))]).toEqual([distinct, distinct]);
}

function expectOwnOutcomes({ passes, undos, keys }) {
  const heard = passes.flatMap((pass) => pass.heard);
  const of = (...kinds) => heard.filter(({ node }) => kinds.includes(node.kind));
  for (const { node, outcome } of of('step', 'dispatch', 'child')) expect(outcome.input).toBe(node.path);
  for (const [path, input] of undos) expect(input).toBe(path);
  expectOneToOne(keys);
  expectOneToOne(of('same dispatch').map(({ node, outcome }) => [node.path, outcome.key]));
  expectOneToOne(of('receive').map(({ node, outcome }) => [node.path, outcome.number ?? `${node.path} timed out`]));
}

law(
  'D6: unchanged code is never kept, and each call gets its own outcome',
  trials,
  ['completed', 'faulted', 'cancelled', 'replayed'],
  async (trial, meet) => {
    const seen = await perform(trial);
    expect(seen.state, seen.error?.message).not.toBe('running');
    expectOwnOutcomes(seen);
    meet(seen.state);
    if (seen.passes.length > 1) meet('replayed');
  },
);

law('D6: nor is it kept after retries', trials, ['completed after retries'], async (trial, meet) => {
  const { state, error, history, passes } = await perform(trial, { retries: 2 });
  expect(state, error?.message).not.toBe('running');
  for (const { node, outcome } of passes.flatMap(({ heard }) => heard))
    if (['step', 'dispatch', 'child'].includes(node.kind)) expect(outcome.input).toBe(node.path);
  if (history.some(({ kind }) => kind === 'retry')) meet(`${state} after retries`);
});

law(
  'D6: after a deploy that adds awaits, each call gets its own outcome, or the run is kept',
  trials,
  ['kept', 'went on'],
  async (trial, meet) => {
    const seen = await perform(trial, { deploys: true });
    expectOwnOutcomes(seen);
    if (seen.state === 'running') expect(seen.error.code).toBe('ERR_NONDETERMINISM');
    if (seen.passes.length > seen.passesBefore) meet(seen.state === 'running' ? 'kept' : 'went on');
  },
);

law(
  'D7: a body that returns faults its run if and only if it has dropped a rejection',
  trials,
  ['dropped', 'awaited later'],
  async (trial, meet) => {
    const { state, error, passes } = await perform({ ...trial, cancelAt: undefined });
    const { hasReturned, dropped, heard } = passes.at(-1);
    if (!hasReturned) return expect(state).toBe('faulted');
    expect([state, error?.message]).toEqual(dropped[0] ? ['faulted', dropped[0].message] : ['completed', undefined]);
    if (dropped[0]) meet('dropped');
    else if (JSON.stringify(trial).includes('later') && heard.some(({ outcome }) => outcome instanceof Error))
      meet('awaited later');
  },
);

const gaps = fc.constantFrom(0, 300, 1_500, 4_000);
const rounds = fc.record({
  plan: fc.array(fc.record({ by: fc.constantFrom('race', 'any'), isAgain: fc.boolean(), ms: gaps, pause: gaps }), {
    minLength: 1,
  }),
  sends: fc.array(gaps, { minLength: 1, maxLength: 5 }),
  seed: fc.nat(),
});

law(
  'D8: however its receives lose races, a body sees every message, once and in order',
  rounds,
  ['a loss'],
  ({ plan, sends, seed }, meet) => {
    const body = async (_, wf) => {
      const seen = [];
      let loser;
      for (const { by, isAgain, ms, pause } of plan) {
        const receive = (isAgain && loser) || wf.receive('n');
        const message = await Promise[by]([receive, wf.sleep(ms)]);
        loser = message ? undefined : receive;
        if (message) seen.push(message.number);
        else meet('a loss');
        await wf.step('pause', (ctx) => ctx.sleep(pause));
      }
      while (seen.length < sends.length) seen.push((await wf.receive('n', { timeout: HOUR })).number);
      return seen;
    };
    const scenario = async (scope) => {
      const { engine, run } = await begin(scope, body);
      for (const [number, gap] of sends.entries())
        await scope.sleep(gap).then(() => engine.send('run', 'n', { number }));
      expect(await run.result()).toEqual([...sends.keys()]);
    };
    return simulate(scenario, { seed, faults: { crashes: 3 } });
  },
);

class Receipt {}
const charges = fc.record({
  steps: fc.array(
    fc.record({
      flaw: fc.constantFrom('none', 'none', 'class', 'late'),
      hasUndo: fc.boolean(),
      isCaught: fc.boolean(),
    }),
    { minLength: 1, maxLength: 4 },
  ),
  faults: fc.nat(2),
  seed: fc.nat(),
});

law(
  'D9: however often a run is retried, no step that returned stands twice',
  charges,
  ['undone', 'repeated'],
  ({ steps, faults, seed }, meet) => {
    const [known, standing] = [new Set(), steps.map(() => new Set())];
    let retries = 0;
    const body = async (_, wf) => {
      for (const [index, { flaw, hasUndo, isCaught }] of steps.entries()) {
        const charge = async (ctx) => {
          const key = ctx.idempotencyKey;
          if (known.has(key)) meet('repeated');
          else standing[index].add(key);
          known.add(key);
          if (flaw === 'late' && retries < faults) await ctx.sleep(HOUR).catch(() => {});
          return Object.assign(flaw === 'class' && retries < faults ? new Receipt() : {}, { key });
        };
        const undo = ({ key }) => standing[index].delete(key) && meet('undone');
        const task = wf.step('charge', charge, { timeout: 10, ...(hasUndo && { undo }) });
        await (isCaught ? task.catch(() => {}) : task);
      }
      await wf.step('last', () => retries < faults && Promise.reject(new Error('Not yet.')));
    };
    const scenario = async (scope) => {
      const { run } = await begin(scope, body);
      for (; await run.result().catch(() => true); await run.retry()) retries++;
      expect(standing.filter(({ size }) => size > 1)).toEqual([]);
    };
    return simulate(scenario, { seed, faults: { crashes: 2 } });
  },
);

law(
  'D11: a cached run is never replayed, and ends as one that always is',
  trials,
  ['replays spared'],
  async (trial, meet) => {
    const [cached, replayed] = [
      await perform(trial, { isCalm: true }),
      await perform(trial, { isCalm: true, cache: 0 }),
    ];
    const storyOf = ({ state, error, history }) => [
      [state, error?.message],
      history.map(({ kind, name, state, endedAt }) => [endedAt, kind, name, state].join()).sort(),
    ];
    expect(storyOf(cached)).toEqual(storyOf(replayed));
    expect(cached.passes).toHaveLength(1);
    if (replayed.passes.length > 1) meet('replays spared');
  },
);
