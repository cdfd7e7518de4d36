// Random mail for durable actors, on two engines that crash and close.

import fc from 'fast-check';
import { readSnapshot } from '../../actors/durable/actor/snapshot.ts';
import { actorIdOf } from '../../actors/durable/store/actor-store.ts';
import { decode } from '../../actors/encoding/values.ts';
import { defineDurableActor, defineWorkflow, engineOf, simulate } from './kit/durable.ts';
import { overriding } from './store-doubles.ts';

export const KEYS = ['a', 'b'];
const key = fc.constantFrom(...KEYS);
const pause = fc.constantFrom(0, 0, 0, 10, 40, 1_000);

const message = fc.record({
  key,
  kind: fc.constantFrom('tell', 'ask'),
  pause,
  ms: fc.constantFrom(0, 0, 10, 30),
  fate: fc.constantFrom('ends', 'ends', 'ends', 'ends', 'throws', 'spoils'),
  effects: fc.subarray(['tell', 'timer', 'start']),
  isRepeated: fc.boolean(),
  // From the end of its first handler, so that the crash comes just before its commit, or just after.
  crashAfter: fc.constantFrom(null, null, null, 0, 3, 8),
});
const event = fc.record({ pause, kind: fc.constantFrom('crash', 'crash', 'reopen'), engine: fc.nat(1) });

export const trials = fc.record({
  senders: fc.array(fc.array(message, { minLength: 1, maxLength: 5 }), { minLength: 1, maxLength: 3 }),
  events: fc.array(event, { maxLength: 2 }),
  cache: fc.constantFrom(0, 1_000),
  seed: fc.nat(),
});

export const otherThan = (key) => KEYS.find((other) => other !== key);

/** What the store has of that key at this moment. */
export function storedOf(store, actor, key) {
  const snapshot = readSnapshot(store.get([actorIdOf(actor, key)])[0]?.snapshot ?? null);
  return snapshot && { ...snapshot, state: decode(snapshot.state) };
}

/** Runs a trial, and gives all that was seen. An actor's state is the list of the messages that have taken effect. */
export function perform({ senders, events, cache, seed }, mount) {
  const lists = senders.map((list, sender) => list.map((plan, n) => ({ ...plan, sender, id: `${sender}.${n}` })));
  const seen = { messages: lists.flat(), calls: [], overlaps: [], replies: [], shown: [], commits: [], logs: {} };

  const scenario = async (scope) => {
    let store: unknown;
    const logOf = (key) => storedOf(store, 'log', key)?.state.log ?? [];
    const show = (how, key, id) => seen.shown.push({ how, id, isStored: logOf(key).includes(id) });
    mount(scope, (inner) => {
      store = inner;
      const commit = (argument) => {
        const isTaken = inner.commit(argument);
        if (argument.through) seen.commits.push({ isTaken });
        return isTaken;
      };
      return overriding(inner, { commit });
    });

    const flow = defineWorkflow('flow', ({ key, id }) => void show('run', key, id));
    const actor = defineDurableActor('log', { log: [] }, (state, ctx) => ({
      async take({ id, ms, fate, effects, crashAfter }) {
        const { key, signal, idempotencyKey } = ctx;
        if (seen.calls.some((call) => call.key === key && call.isLive())) seen.overlaps.push(id);
        if (crashAfter !== null && !seen.calls.some((call) => call.id === id))
          scope.sleep(ms + crashAfter).then(crashAll);
        let isOver = false;
        seen.calls.push({ id, key, idempotencyKey, isLive: () => !isOver && !signal.aborted });
        state.log.push(id);
        if (effects.includes('tell')) ctx.actor(actor, otherThan(key)).tell.note('tell', key, id);
        if (effects.includes('timer')) ctx.setTimer(id, 20).note('timer', key, id);
        if (effects.includes('start')) ctx.start(flow, { key, id }, { tags: { id } });
        if (ms) await scope.sleep(ms);
        isOver = true;
        if (fate === 'throws') throw new Error(`${id} throws`);
        if (fate === 'spoils') state.callback = () => {};
        return state.log;
      },
      note(how, key, id) {
        if (how === 'tell') show(how, key, id);
        state.log.push(`${how} ${id}`);
      },
    }));

    const open = () => engineOf(scope, [flow], { actors: [actor], cache, grace: 15 });
    const engines = [await open(), await open()];
    let closing: unknown;
    const crashAll = () => {
      for (const engine of engines) if (engine !== closing) engine.crash();
    };
    /** As a client would: again with the same key, if its engine closes. */
    const send = async (plan) => {
      const { id, key, kind, sender } = plan;
      for (;;) {
        const ref = engines[sender % 2].actor(actor, key);
        const outcome = await ref[`${kind}With`]({ idempotencyKey: id })
          .take(plan)
          .then(
            (log) => ({ log }),
            (error) => ({ error }),
          );
        if (outcome.error?.code === 'ERR_CLOSED') await scope.sleep(5);
        else if (kind === 'tell' && outcome.error) throw outcome.error;
        else {
          if (outcome.log) show('reply', key, id);
          return void (kind === 'ask' && seen.replies.push({ id, log: outcome.log, error: outcome.error?.message }));
        }
      }
    };
    const reader = await engineOf(scope, [], { actors: [actor], concurrency: 0 });
    const sending = lists.map(async (list) => {
      for (const plan of list) {
        if (plan.pause) await scope.sleep(plan.pause);
        await send(plan);
        for (const id of (await reader.actor(actor, plan.key).read()).log) show('read', plan.key, id);
      }
      for (const plan of list) if (plan.isRepeated) await send(plan);
    });
    const disturb = async () => {
      for (const { pause, kind, engine } of events) {
        await scope.sleep(pause + 5);
        if (kind === 'crash') engines[engine].crash();
        else engines[engine] = await (closing = engines[engine]).close().then(open);
      }
    };
    await Promise.all([...sending, disturb()]);
    await scope.sleep(600_000);

    for (const key of KEYS) seen.logs[key] = logOf(key);
    const started = [];
    for (const { id } of await reader.list()) started.push(store.details(id).tags.id);
    const letters = (await reader.deadLetters()).map(({ args }) => args[0].id);
    const ids = KEYS.map((key) => actorIdOf('log', key));
    const waiting = ids.map((id) => store.waiting(id));
    return { ...seen, started, letters, waiting };
  };
  return simulate(scenario, { seed, latency: 5, faults: { crashes: 1 } });
}
