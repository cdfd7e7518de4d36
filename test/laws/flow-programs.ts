// Random traffic for one workflow with a limit, and a record of what the store and the runs' code did with it.

import fc from 'fast-check';
import { fromPromise, setup } from 'xstate';
import { defineWorkflow, engineOf, simulate } from './kit/durable.ts';

const oneOf = fc.constantFrom;
const rate = fc.record({ count: oneOf(1, 2, 3), per: oneOf(300, 2_000) });
const concurrency = oneOf(1, 2);

const start = fc.record({
  kind: oneOf('definition', 'definition', 'name', 'parent'),
  key: oneOf('a', 'a', 'a', 'b'),
  /** The longest is spent parked. */
  ms: oneOf(10, 200, 1_500),
  ending: oneOf('completes', 'completes', 'faults', 'continues'),
  priority: oneOf(0, 0, 0, 1, 2, -1),
  delay: oneOf(0, 0, 0, 250),
  timeout: oneOf(undefined, undefined, 105, 2_005),
});
const mishap = fc.record({ kind: oneOf('cancel', 'kill', 'retry', 'retry', 'crash', 'reopen'), target: fc.nat(11) });

export const trials = fc.noBias(
  fc.record({
    limit: fc.oneof(fc.record({ concurrency }), fc.record({ rate }), fc.record({ concurrency, rate })),
    isChart: oneOf(false, false, true),
    isScheduled: fc.boolean(),
    events: fc.array(fc.tuple(oneOf(0, 0, 20, 400), fc.oneof({ arbitrary: start, weight: 2 }, mishap)), {
      minLength: 6,
      maxLength: 18,
      size: 'max',
    }),
    seed: fc.nat(),
  }),
);

const WRITES = new Set(['create', 'send', 'kill', 'commit', 'sync', 'tick', 'declare']);
const isActive = ({ state }) => state === 'pending' || state === 'running';

/**
 * Gives `stays`, one for each time that a run was let in, with the runs that were `waiting` in line just before;
 * `moments`, the store after each write; `works`, what the runs' code did; and `runs` and `backlogs`, as they ended.
 */
export async function perform({ limit, isChart, isScheduled, events, seed }, mount) {
  const seen = { stays: [], moments: [], works: [], undone: [], plans: new Map(), runs: [], backlogs: [] };
  const mended = new Set();

  /** Follows runs by what the store answers, and not by its counters. */
  const watch = (store, now) => {
    const line = new Map();
    const arrivals = [];
    const note = (name, argument, answer) => {
      for (const { id } of name === 'commit' ? (argument.creates ?? []) : [argument.run ?? argument])
        if (id && !arrivals.includes(id)) arrivals.push(id);
      const join = (id, key) => line.set(id, { id, key, order: arrivals.indexOf(id) });
      if (name === 'create' && argument.application) join(argument.id, argument.application.key);
      if (name === 'commit' && answer && argument.release?.kind === 'queue') join(argument.id, argument.release.key);
      for (const { id, workflow, needsPlace } of name === 'sync' ? answer.claims : []) {
        if (workflow !== 'limited' || needsPlace || seen.stays.some((stay) => stay.id === id && !stay.end)) continue;
        seen.stays.push({ ...line.get(id), id, start: now(), waiting: [...line.values()] });
        line.delete(id);
      }
      if (name === 'sync' && answer.claims.length === 0) return;
      const runs = new Map(store.list({ workflow: 'limited', limit: 1_000 }).map((run) => [run.id, run]));
      for (const id of line.keys()) if (!isActive(runs.get(id))) line.delete(id);
      for (const stay of seen.stays) if (!stay.end && !isActive(runs.get(stay.id))) stay.end = runs.get(stay.id);
      const waiting = [...line.values()].map((run) => ({ ...run, state: runs.get(run.id).state }));
      seen.moments.push({ at: now(), waiting, holding: seen.stays.filter(({ end }) => !end) });
    };
    const call = (name) => (argument) => {
      const answer = store[name](argument);
      if (WRITES.has(name)) note(name, argument, answer);
      return answer;
    };
    return new Proxy({}, { get: (_, name) => call(name) });
  };

  const scenario = async (scope) => {
    mount(scope, (store) => watch(store, () => scope.now()));
    const work = ({ id, key, ending }) => {
      seen.works.push({ id, key, at: scope.now() });
      if (ending === 'faults' && !mended.has(id)) throw new Error('It faults.');
    };
    const body = async (input, wf) => {
      const plan = { ...input, id: wf.id };
      await wf.step('first', () => {}, { undo: () => void seen.undone.push(wf.id) });
      await wf.step('work', () => work(plan));
      await wf.sleep(plan.ms);
      if (plan.ending === 'continues') return wf.continueAsNew({ ...input, ending: 'completes' });
    };
    const chart = setup({
      actors: { work: fromPromise(async ({ input }) => work(input)) },
      delays: { rest: ({ context }) => context.ms },
    }).createMachine({
      context: ({ input }) => input,
      initial: 'working',
      states: {
        working: { invoke: { src: 'work', input: ({ context }) => context, onDone: 'resting' } },
        resting: { after: { rest: 'done' } },
        done: { type: 'final' },
      },
    });
    const limited = defineWorkflow('limited', isChart ? chart : body, { limit: { ...limit, key: ({ key }) => key } });
    const parent = defineWorkflow('parent', (plan, wf) => wf.child(limited, plan, { id: plan.id }));
    const input = (tick) => ({ id: `tick@${tick.toISOString()}`, key: 'a', ms: 200 });
    const schedules = isScheduled ? [{ name: 'tick', cron: '* * * * * *', workflow: limited, input }] : [];
    const open = (more) => engineOf(scope, [limited, parent], { grace: 100, schedules, ...more });
    const engines = [await open(), await open()];
    const [client, definer] = [await engineOf(scope, []), await engineOf(scope, [limited], { concurrency: 0 })];

    const started = [];
    const begin = ({ kind, key, ms, ending, ...terms }, id) => {
      const plan = { id, key, ms, ending };
      seen.plans.set(id, { kind, ...plan, ...(kind !== 'parent' && terms) });
      if (kind === 'parent') return client.start({ name: 'parent', version: 1 }, plan, { id: `parent of ${id}` });
      if (kind === 'name') return client.start({ name: 'limited', version: 1 }, plan, { id, ...terms });
      return definer.start(limited, plan, { id, ...terms });
    };
    const retry = async (target) => {
      const faulted = await client.list({ workflow: 'limited', state: 'faulted' });
      if (faulted.length === 0) return;
      const { id } = faulted[target % faulted.length];
      mended.add(id);
      await (await client.get(id)).retry();
    };
    for (const [gap, event] of events) {
      await (gap ? scope.sleep(gap) : scope.yield());
      const { kind, target } = event;
      const at = target % 2;
      if (kind === 'crash') engines[at].crash();
      else if (kind === 'reopen') engines[at] = (await Promise.all([open(), engines[at].close()]))[0];
      else if (kind === 'retry') await retry(target);
      else if (kind === 'cancel' || kind === 'kill') await started[target % started.length]?.[kind]();
      else started.push(await begin(event, `run ${started.length}`));
    }

    // Engines with no schedule see the rest to its end. A leaked place would leave a run waiting for ever.
    if (isScheduled) await Promise.all(engines.flatMap((engine) => [open({ schedules: [] }), engine.close()]));
    for (let runs = await client.list(); runs.some(isActive); runs = await client.list())
      await (await client.get(runs.find(isActive).id)).result().catch(() => {});
    for (const { id } of await client.list({ workflow: 'limited' }))
      seen.runs.push(await (await client.get(id)).info());
    seen.backlogs = await client.backlogs();
  };
  await simulate(scenario, { seed, faults: { crashes: 2 } });
  return seen;
}
