// Bodies as people write them: async branches, stray awaits, races, promises that nobody awaits, and few names.

import { all, defineJob, race } from 'callboard';
import { simulate } from 'callboard/testing';
import { defineWorkflow } from 'callboard/workflow';
import fc from 'fast-check';
import { engineOf } from '../support/workflows.ts';

const times = fc.constantFrom(0, 0, 10, 700, 5_000);
const awaits = fc.constantFrom(0, 0, 0, 1, 2);
const names = fc.constantFrom('a', 'a', 'a', 'b');
const node = (kinds, more = {}) => fc.record({ kind: fc.constantFrom(...kinds), awaits, ...more });
const parts = (part) => fc.array(part, { minLength: 2, maxLength: 3 });

const step = node(['step'], { name: names, ms: times, fails: fc.constantFrom(false, false, false, false, true) });
const call = fc.oneof(
  step,
  step,
  step,
  node(['dispatch', 'same dispatch', 'child'], { name: names, ms: times }),
  node(['sleep'], { ms: times }),
  node(['receive'], { name: names, ms: fc.constantFrom(700, 20_000) }),
);
const nest = (part) =>
  fc.oneof(
    call,
    node(['sequence', 'Promise.all', 'Promise.all', 'Promise.race', 'Promise.any', 'Promise.allSettled'], {
      parts: parts(part),
    }),
    node(['all', 'race', 'bare race'], { parts: parts(call) }),
    node(['try', 'try', 'detached', 'later', 'throw'], { parts: fc.tuple(part) }),
  );

/** A body, what happens to its run, and a deploy: when it comes, which node it changes, and by how many awaits. */
export const trials = fc.record({
  parts: fc.array(nest(nest(nest(call))), { minLength: 1, maxLength: 4 }),
  sends: fc.array(fc.record({ gap: times, type: names }), { maxLength: 5 }),
  cancelAt: fc.option(fc.constantFrom(5, 800, 6_000), { nil: undefined, freq: 2 }),
  deploy: fc.record({ at: fc.constantFrom(5, 15, 800, 6_000), node: fc.nat(), awaits: fc.constantFrom(1, 1, 2, 3) }),
  seed: fc.nat(),
});

const placed = (node, path) => ({ ...node, path, parts: node.parts?.map((part, n) => placed(part, `${path}.${n}`)) });
const nodesOf = (node) => [node, ...(node.parts ?? []).flatMap(nodesOf)];
const isCancel = (error) => error.code === 'ERR_CANCELLED';

const echo = defineJob(import.meta.url, 'echo', (input, ctx) => ({ input, key: ctx.idempotencyKey }));
const children = Object.fromEntries(
  [...'ab'].map((name) => [
    name,
    defineWorkflow(name, ({ path, ms }, wf) => wf.sleep(ms).then(() => ({ input: path }))),
  ]),
);

/** `more` gives the awaits that a deploy has added to a node. Each pass notes what its calls heard. */
function workflowOf(root, seen, more = (_node) => 0) {
  return defineWorkflow('generated', async (_, wf) => {
    const pass = { heard: [], dropped: [], hasReturned: false };
    const later = [];
    seen.passes.push(pass);
    const start = ({ kind, path, name, ms, fails }) => {
      if (kind === 'sleep') return wf.sleep(ms);
      if (kind === 'receive') return wf.receive(name, { timeout: ms });
      if (kind === 'child') return wf.child(children[name], { path, ms });
      if (kind !== 'step') return wf.dispatch(echo, kind === 'dispatch' ? path : 'same', { name });
      const work = async (ctx) => {
        seen.keys.push([path, ctx.idempotencyKey]);
        await ctx.sleep(ms);
        if (fails && !seen.isMended) throw Object.assign(new Error('It fails.'), { input: path });
        return { input: path };
      };
      return wf.step(name, work, { undo: ({ input }) => void seen.undos.push([path, input]) });
    };
    const watched = (node) => {
      const task = start(node);
      task.on('state', () => {
        const { output, error } = task.getSnapshot();
        if (!['ERR_CANCELLED', 'ERR_THREAD_CRASHED'].includes(error?.code))
          pass.heard.push({ node, outcome: error ?? output });
      });
      return task;
    };
    const go = async (node) => {
      const { kind, parts } = node;
      for (let left = node.awaits + more(node); left > 0; left--) await null;
      if (!parts) return await watched(node);
      if (kind.startsWith('Promise.')) return Promise[kind.slice(8)](parts.map(go));
      if (kind === 'bare race') return Promise.race(parts.map(watched));
      if (kind === 'all' || kind === 'race') return { all, race }[kind](parts.map(watched));
      if (kind === 'try') return go(parts[0]).catch((error) => wf.cancelRequested && Promise.reject(error));
      if (kind === 'later') return void later.push(go(parts[0]));
      if (kind === 'detached') {
        return void go(parts[0]).catch((error) => {
          if (!isCancel(error)) pass.dropped.push(error);
          throw error;
        });
      }
      for (const part of parts) await go(part);
      if (kind === 'throw') throw new Error('The body throws.');
    };
    await go(root);
    while (later.length > 0) await later.pop().catch(() => {});
    await wf.sleep(2_000);
    pass.hasReturned = true;
  });
}

/** Runs a trial, and gives all that was seen. Unless `isCalm`, engines crash and evict where the seed says. */
export function perform(trial, { deploys = false, retries = 0, isCalm = false, cache = undefined } = {}) {
  const { parts, sends, cancelAt, deploy, seed } = trial;
  const root = placed({ kind: 'sequence', awaits: 0, parts }, 'n');
  const seen = { passes: [], keys: [], undos: [], isMended: false };
  const scenario = async (scope) => {
    const workflow = workflowOf(root, seen);
    const client = await engineOf(scope, []);
    const engine = await engineOf(scope, [workflow], { grace: 0, cache });
    const run = await client.start({ name: 'generated', version: 1 });
    if (cancelAt) scope.run((ctx) => ctx.sleep(cancelAt).then(() => run.cancel()));
    scope.run(async (ctx) => {
      for (const [number, { gap, type }] of sends.entries())
        await ctx.sleep(gap + 1).then(() => client.send(run.id, type, { number }).catch(() => {}));
    });
    if (deploys) {
      const nodes = nodesOf(root);
      const changed = nodes[deploy.node % nodes.length];
      await scope.sleep(deploy.at);
      await engine.close();
      seen.passesBefore = seen.passes.length;
      await engineOf(scope, [workflowOf(root, seen, (node) => (node === changed ? deploy.awaits : 0))]);
    }
    await run.result().catch(() => {});
    for (let left = retries; left > 0 && (await run.status()) === 'faulted'; left--) {
      seen.isMended = left === 1;
      await run.retry();
      await run.result().catch(() => {});
    }
    return { ...seen, ...(await run.info()), history: await run.history() };
  };
  return simulate(scenario, isCalm ? { longestJob: 0 } : { seed, longestJob: 1_000, faults: { crashes: 3 } });
}
