import fc from 'fast-check';
import { all, defineWorkflow, engineOf, race, simulate } from './kit/durable.ts';

/** On both sides of the longest wait through which a run keeps its slot. */
const times = fc.constantFrom(0, 10, 700, 5_000);
const types = fc.constantFrom('a', 'a', 'a', 'b');
const kind = (...kinds) => fc.constantFrom(...kinds);
const parts = (part) => fc.array(part, { minLength: 2, maxLength: 3 });

/** A step has two attempts, so it fails if `faults` is 2. */
const step = fc.record({
  kind: kind('step'),
  ms: times,
  faults: fc.constantFrom(0, 0, 0, 0, 1, 2),
  undo: fc.constantFrom(true, true, true, false),
});
const sleep = fc.record({ kind: kind('sleep'), ms: times });
const receive = fc.record({ kind: kind('receive'), type: types, ms: fc.constantFrom(700, 20_000, 20_000) });
const leaf = fc.oneof(step, step, step, step, sleep, receive, receive);
const task = fc.oneof(leaf, leaf, leaf, fc.record({ kind: kind('child'), part: fc.oneof(step, sleep) }));
const nest = (part) =>
  fc.oneof(
    task,
    fc.record({ kind: kind('all', 'race'), parts: parts(task) }),
    fc.record({ kind: kind('sequence', 'Promise.all', 'Promise.race'), parts: parts(part) }),
    fc.record({ kind: kind('try'), part }),
  );

/** A workflow, what happens to it from outside, and the seed of its schedule and of further crashes. */
export const trials = fc.record({
  parts: fc.array(fc.oneof(task, nest(nest(task))), { minLength: 3, maxLength: 7, size: 'max' }),
  events: fc.array(
    fc.record({
      kind: kind('send', 'send', 'send', 'crash', 'crash', 'reopen'),
      gap: times,
      type: types,
      at: fc.nat(1),
    }),
    { maxLength: 8, size: 'max' },
  ),
  cancelAt: fc.oneof(fc.constant(undefined), fc.constantFrom(15, 800, 6_000, 6_000)),
  seed: fc.nat(),
});

/** Gives each node a name that says where it is. */
function named(node, name) {
  const part = node.part && named(node.part, `${name}.0`);
  return { ...node, name, part, parts: node.parts?.map((inner, index) => named(inner, `${name}.${index}`)) };
}

/** Whether a run with no crash could fault in this node. */
export function mayFault({ kind, faults, part, parts }) {
  if (kind === 'try') return false;
  return kind === 'receive' || faults === 2 || (part ? [part] : (parts ?? [])).some(mayFault);
}

/** Whether a run with no crash could get this value from this node. */
export function mayGive(node, value) {
  const { kind, name, part, parts } = node;
  if (kind === 'step') return node.faults < 2 && value?.step === name;
  if (kind === 'sleep') return value === undefined;
  if (kind === 'receive') return value?.type === node.type;
  if (kind === 'child') return mayGive(part, value);
  if (kind === 'try') return mayGive(part, value) || (value === 'caught' && mayFault(part));
  if (kind.endsWith('race')) return parts.some((inner) => mayGive(inner, value));
  return value?.length === parts.length && parts.every((inner, index) => mayGive(inner, value[index]));
}

/**
 * Runs a trial on two engines, and gives all that was seen. Each go of a body over its history is a pass.
 * A run that faults is retried up to `retries` times, the last with its steps mended.
 */
export function perform({ parts, events, cancelAt, seed }, mount, retries = 0) {
  const root = named({ kind: 'sequence', parts }, 'n');
  const seen = { root, passes: [], attempts: [], undos: [], sent: [], runs: [], overlaps: [] };
  let isMended = false;
  let reader: Awaited<ReturnType<typeof engineOf>>;

  const workOf =
    ({ name, ms, faults }, id) =>
    async (ctx) => {
      if (seen.attempts.some((other) => other.name === name && other.isLive())) seen.overlaps.push(name);
      let isOver = false;
      const attempt = { name, key: ctx.idempotencyKey, isLive: () => !isOver && !ctx.cancelRequested, isRepeat: false };
      // Which call this is, so that a value from another call would show.
      const call = seen.attempts.push(attempt);
      try {
        const history = await (await reader.get(id)).history();
        const recorded = history.filter((entry) => entry.kind === 'step' && entry.name === name);
        attempt.isRepeat = !ctx.cancelRequested && recorded.length >= ctx.attempt;
        attempt.isRepeat ||= !ctx.cancelRequested && recorded.some(({ state }) => state !== 'retrying');
        await (ms ? ctx.sleep(ms) : ctx.yield());
        if (ctx.attempt <= faults && !isMended) throw new Error(`${name} faults in call ${call}`);
        return { step: name, call };
      } finally {
        isOver = true;
      }
    };

  function body(node, wf) {
    const pass = { id: wf.id, heard: [] };
    seen.passes.push(pass);
    const watched = (node, task) => {
      const since = wf.now();
      task.on('state', (state) => {
        const outcome = state === 'completed' ? task.result : task.getSnapshot().error?.message;
        pass.heard.push({ node, state, outcome, since, at: wf.now(), draw: wf.random() });
      });
      return task;
    };
    const go = (node) => {
      const { kind, name, ms, part, parts } = node;
      const undo = node.undo
        ? (value, ctx) => ctx.yield().then(() => seen.undos.push({ id: wf.id, value }))
        : undefined;
      if (kind === 'step')
        return watched(node, wf.step(name, workOf(node, wf.id), { undo, retry: { attempts: 2, backoff: ms } }));
      if (kind === 'sleep') return watched(node, wf.sleep(ms));
      if (kind === 'receive') return watched(node, wf.receive(node.type, { timeout: ms }));
      if (kind === 'child') return watched(node, wf.child(workflow, part));
      if (kind === 'try') return go(part).catch((error) => (wf.cancelRequested ? Promise.reject(error) : 'caught'));
      if (kind === 'all') return all(parts.map(go));
      if (kind === 'race') return race(parts.map(go));
      if (kind === 'Promise.all') return Promise.all(parts.map(go));
      if (kind === 'Promise.race') return Promise.race(parts.map(go));
      return parts.reduce(async (before, inner) => [...(await before), await go(inner)], []);
    };
    return go(node);
  }
  const workflow = defineWorkflow('generated', body);

  const scenario = async (scope) => {
    mount(scope);
    const open = () => engineOf(scope, [workflow], { grace: 100 });
    reader = await engineOf(scope, []);
    const engines = [await open(), await open()];
    const run = await reader.start({ name: 'generated', version: 1 }, root, { id: 'root' });
    if (cancelAt) scope.run((ctx) => ctx.sleep(cancelAt).then(() => run.cancel()));
    for (const { kind, gap, type, at } of events) {
      await (gap ? scope.sleep(gap) : scope.yield());
      if (kind === 'crash') engines[at].crash();
      else if (kind === 'reopen') engines[at] = (await Promise.all([open(), engines[at].close()]))[0];
      else {
        const payload = { type, number: seen.sent.filter((other) => other.type === type).length };
        await reader.send('root', type, payload).then(
          () => seen.sent.push({ ...payload, at: scope.now() }),
          () => {},
        );
      }
    }
    await run.result().catch(() => {});
    for (let left = retries; left > 0 && (await run.status()) === 'faulted'; left--) {
      isMended = left === 1;
      await run.retry();
      await run.result().catch(() => {});
    }
    for (const { id } of await reader.list()) {
      const handle = await reader.get(id);
      seen.runs.push({ ...(await handle.info()), history: await handle.history() });
    }
    return seen;
  };
  return simulate(scenario, { seed, faults: { crashes: 3 } });
}
