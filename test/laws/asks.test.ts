import fc from 'fast-check';
import { expect } from 'vitest';
import { runs } from '../support/runs.ts';
import '../support/warnings.ts';
import { all, defineWorkflow, engineOf, explore, useStores } from './kit/durable.ts';

const onEveryStore = useStores();

/** One message, and each time that it is sent: when, and through which engine. */
const requests = fc.record({
  isAsk: fc.boolean(),
  steps: fc.nat(2),
  isBad: fc.constantFrom(false, false, true),
  copies: fc.array(fc.record({ at: fc.constantFrom(0, 5, 10, 30, 2_000), via: fc.nat(1) }), {
    minLength: 1,
    maxLength: 3,
  }),
});
const trials = fc.record({
  requests: fc.array(requests, { minLength: 1, maxLength: 5 }),
  renewsEvery: fc.constantFrom(1, 2, Infinity),
  cache: fc.constantFrom(0, 10),
  seed: fc.nat(),
});

/** Gives all that it has reported. An answer tells which delivery it is for. */
const deskOf = (renewsEvery, onPass) =>
  defineWorkflow('desk', async (log, wf) => {
    onPass(log.length);
    const report = (value) => wf.progress(log[log.push(value) - 1]);
    const handle = async ({ key, steps, isBad }) => {
      if (key === undefined) return 'stop';
      report(key);
      const part = (n) => wf.step(`part ${n}`, (ctx) => ctx.sleep(5)).then(() => report(`part ${n} of ${key}`));
      await Promise.all(Array.from({ length: steps }, (_, n) => part(n)));
      if (isBad) throw new Error(`${key} at ${log.indexOf(key)}`);
      return `${key} at ${log.indexOf(key)}`;
    };
    for (let round = 0; round < renewsEvery; round++) if ((await wf.answer('request', handle)) === 'stop') return log;
    return wf.continueAsNew(log);
  });

async function collect(values) {
  const seen = [];
  for await (const value of values) seen.push(value);
  return seen;
}

onEveryStore(
  'Q4: a key is delivered once and has one answer, and progress shows each value once, in order',
  async ({ name, mount }) => {
    const met = [];
    const check = ({ requests, renewsEvery, cache, seed }) => {
      const scenario = async (scope) => {
        mount(scope);
        const passes = [];
        const desk = deskOf(renewsEvery, (length) => passes.push(length));
        const engines = [await engineOf(scope, [desk], { cache }), await engineOf(scope, [desk], { cache })];
        const run = await engines[0].start(desk, [], { id: 'run' });
        const followed = collect((await engines[1].get('run')).progress());
        const post = (key, via) => {
          const { isAsk, steps, isBad } = requests[key];
          const posted = engines[via][isAsk ? 'ask' : 'send'](
            'run',
            'request',
            { key, steps, isBad },
            { idempotencyKey: `k${key}` },
          );
          return posted.catch((error) => `threw ${error.message}`);
        };
        const answers = await Promise.all(
          requests.map(({ copies }, key) =>
            all(copies.map(({ at, via }) => scope.run((ctx) => ctx.sleep(at).then(() => post(key, via))))),
          ),
        );
        await engines[1].send('run', 'request', {});
        const log = await run.result();
        for (const [key, { isAsk, isBad, steps }] of requests.entries()) {
          expect(log.filter((value) => String(value).endsWith(key))).toHaveLength(1 + steps);
          const wanted = isAsk ? `${isBad ? 'threw ' : ''}${key} at ${log.indexOf(key)}` : undefined;
          // Once more, now that the run has ended.
          expect(new Set([...answers[key], await post(key, 0)])).toEqual(new Set([wanted]));
          if (answers[key].length > 1)
            met.push(!isAsk ? 'a repeated send' : isBad ? 'a repeated refusal' : 'a repeated ask');
        }
        expect([await followed, await collect(run.progress())]).toEqual([log, log]);
        if (passes.some(Boolean)) met.push('a new generation');
        if (cache > 0 && new Set(passes).size < passes.length) met.push('a replay');
      };
      return explore(scenario, { runs: 2, seed, faults: { crashes: 3 } }).then(() => {});
    };
    await fc.assert(fc.asyncProperty(trials, check), { seed: 1, numRuns: runs(name === 'PostgreSQL' ? 12 : 40) });
    const situations = ['a repeated send', 'a repeated ask', 'a repeated refusal', 'a new generation', 'a replay'];
    expect(situations.filter((situation) => met.filter((other) => other === situation).length < 3)).toEqual([]);
  },
);
