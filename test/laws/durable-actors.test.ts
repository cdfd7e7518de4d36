import fc from 'fast-check';
import { expect } from 'vitest';
import { actorIdOf } from '../../actors/durable/store/actor-store.ts';
import { runs } from '../support/runs.ts';
import { mountFreezable, overriding } from './store-doubles.ts';
import '../support/warnings.ts';
import { DAY, HOUR } from '../support/workflows.ts';
import { KEYS, otherThan, perform, storedOf, trials } from './durable-actor-programs.ts';
import { defineDurableActor, engineOf, simulate, useStores } from './kit/durable.ts';

const onEveryStore = useStores();
/** The laws meet the same trials, so each is run once. */
const performed = new Map();
/** A call of PostgreSQL costs far more than one of the others. */
const settingsFor = (name, usual) => ({ seed: 1, numRuns: runs(name === 'PostgreSQL' ? usual / 4 : usual) });

/** A law holds in every trial, and each situation that it is about comes up at least three times. */
function law(title, situations, check) {
  onEveryStore(title, async ({ name, mount }) => {
    const met = [];
    const property = fc.asyncProperty(trials, async (trial) => {
      const key = JSON.stringify([name, trial]);
      const seen = performed.get(key) ?? (await perform(trial, mount));
      if (performed.size < 1_000) performed.set(key, seen);
      check(seen, (situation) => met.push(situation));
    });
    await fc.assert(property, settingsFor(name, 60));
    expect(situations.filter((situation) => met.filter((other) => other === situation).length < 3)).toEqual([]);
  });
}

const endsWell = ({ fate }) => fate === 'ends';
const idsOf = (messages) => messages.map(({ id }) => id);
const engineWith = (scope, actor, options = {}) => engineOf(scope, [], { actors: [actor], ...options });

law(
  'K1: a key handles one message at a time, in order per sender',
  ['a message had two owners', 'two from one sender'],
  ({ messages, calls, overlaps, logs }, meet) => {
    expect(overlaps).toEqual([]);
    if (new Set(idsOf(calls)).size < calls.length) meet('a message had two owners');
    for (const key of KEYS) {
      for (const sender of [0, 1, 2]) {
        const sent = idsOf(messages.filter((plan) => plan.key === key && plan.sender === sender && endsWell(plan)));
        expect(logs[key].filter((id) => sent.includes(id))).toEqual(sent);
        if (sent.length > 1) meet('two from one sender');
      }
    }
  },
);

law(
  'K2: a message takes effect once, with its tells, timers and runs, however often its handler runs',
  ['tell', 'timer', 'start', 'a handler ran again'],
  ({ messages, calls, logs, started, waiting }, meet) => {
    const done = messages.filter(endsWell);
    const having = (effect, key?) =>
      idsOf(done.filter((plan) => plan.effects.includes(effect) && (key ?? plan.key) === plan.key));
    for (const key of KEYS) {
      const due = [
        ...idsOf(done.filter((plan) => plan.key === key)),
        ...having('tell', otherThan(key)).map((id) => `tell ${id}`),
        ...having('timer', key).map((id) => `timer ${id}`),
      ];
      expect(logs[key].toSorted()).toEqual(due.sort());
    }
    expect([started.toSorted(), waiting]).toEqual([having('start').sort(), [0, 0]]);
    for (const { id, idempotencyKey } of calls) expect(idempotencyKey).toBe(id);
    for (const { effects } of done) effects.forEach(meet);
    if (new Set(idsOf(calls)).size < calls.length) meet('a handler ran again');
  },
);

onEveryStore('K2: a node that is frozen past its lease in a handler commits and replies nothing', ({ name, mount }) => {
  const check = (frozenAt, lengths, seed) => {
    const scenario = async (scope) => {
      const freeze = mountFreezable(scope, mount);
      const actorOf = (node) =>
        defineDurableActor('log', { log: [] }, (state) => ({
          async take(n) {
            await scope.sleep(lengths[node]);
            state.log.push([n, node]);
            return [n, node];
          },
        }));
      const ref = (await engineWith(scope, actorOf(0))).actor('log', 'a');
      const replies = Promise.all([0, 1, 2].map((n) => ref.ask.take(n)));
      await scope.sleep((frozenAt + 0.5) * lengths[0]);
      freeze();
      await engineWith(scope, actorOf(1));
      await scope.sleep(5_000);
      const due = [0, 1, 2].map((n) => [n, n < frozenAt ? 0 : 1]);
      expect([await replies, (await ref.read()).log]).toEqual([due, due]);
    };
    return simulate(scenario, { seed });
  };
  const length = fc.constantFrom(10, 30, 100);
  return fc.assert(fc.asyncProperty(fc.nat(2), fc.tuple(length, length), fc.nat(), check), settingsFor(name, 32));
});

law(
  'K3: no reply, tell, run or read shows what is not committed',
  ['reply', 'tell', 'run', 'read', 'a commit was refused'],
  ({ shown, replies, messages, logs, commits }, meet) => {
    expect(shown.filter(({ isStored }) => !isStored)).toEqual([]);
    for (const { id, log } of replies.filter((reply) => reply.log)) {
      const whole = logs[messages.find((plan) => plan.id === id).key];
      expect(log).toEqual(whole.slice(0, whole.indexOf(id) + 1));
    }
    for (const { how } of shown) meet(how);
    if (commits.some(({ isTaken }) => !isTaken)) meet('a commit was refused');
  },
);

law(
  'K4: a handler that fails changes nothing, and its ask rejects or its tell is a dead letter',
  ['ask', 'tell', 'throws', 'spoils'],
  ({ messages, logs, replies, letters, started }, meet) => {
    const failed = messages.filter((plan) => !endsWell(plan));
    const traces = [...Object.values(logs).flat(), ...started].map((line) => line.split(' ').at(-1));
    expect(idsOf(failed).filter((id) => traces.includes(id))).toEqual([]);
    expect(letters.toSorted()).toEqual(idsOf(failed.filter(({ kind }) => kind === 'tell')).sort());
    for (const { id, error } of replies) {
      const { fate } = messages.find((plan) => plan.id === id);
      const errors = { throws: `${id} throws`, spoils: expect.stringContaining('cannot be stored at') };
      expect(error).toEqual(errors[fate]);
    }
    for (const { kind, fate } of failed) [kind, fate].forEach(meet);
  },
);

onEveryStore('K4: a message that keeps killing its process is set aside, and no other is', ({ name, mount }) => {
  const check = (plans, seed) => {
    const scenario = async (scope) => {
      mount(scope);
      const actor = defineDurableActor('log', { log: [] }, (state) => ({
        take(n, kills) {
          state.log.push(n);
          if (kills) engine.crash();
        },
      }));
      const engine = await engineWith(scope, actor);
      const codes = await Promise.all(
        plans.map(({ key, kind, kills }, n) =>
          engine
            .actor(actor, key)
            [kind].take(n, kills)
            .catch(({ code }) => code),
        ),
      );
      await scope.sleep(HOUR);
      for (const { args, error } of await engine.deadLetters()) codes[args[0]] = error.code;
      expect(codes).toEqual(plans.map(({ kills }) => (kills ? 'ERR_TAKEOVER_LIMIT' : undefined)));
      for (const key of KEYS) {
        const due = plans.flatMap((plan, n) => (plan.key === key && !plan.kills ? n : []));
        expect((await engine.actor(actor, key).read()).log).toEqual(due);
      }
    };
    return simulate(scenario, { seed });
  };
  const plan = fc.record({
    key: fc.constantFrom(...KEYS),
    kind: fc.constantFrom('tell', 'ask'),
    kills: fc.constantFrom(false, false, false, true),
  });
  const plans = fc.array(plan, { minLength: 3, maxLength: 7 }).filter((list) => list.some(({ kills }) => kills));
  return fc.assert(fc.asyncProperty(plans, fc.nat(), check), settingsFor(name, 20));
});

law(
  'K5: messages with one idempotencyKey take effect once, and get the same reply',
  ['a result', 'an error', 'a tell'],
  ({ messages, replies, logs }, meet) => {
    for (const { id, key, kind, fate } of messages.filter(({ isRepeated }) => isRepeated)) {
      expect(logs[key].filter((other) => other === id)).toHaveLength(fate === 'ends' ? 1 : 0);
      const [first, second] = replies.filter((reply) => reply.id === id);
      expect(second).toEqual(first);
      meet(kind === 'tell' ? 'a tell' : first.error ? 'an error' : 'a result');
    }
  },
);

onEveryStore('K5: a key is kept for a day, and an idle actor costs only the rows of its state', ({ name, mount }) => {
  const check = (kind, hours, seed) => {
    const scenario = async (scope) => {
      let store: unknown;
      mount(scope, (inner) => (store = inner));
      let lives = 0;
      const actor = defineDurableActor('count', { n: 0 }, (state, ctx) => {
        lives++;
        return { add: () => ++state.n, end: () => ctx.delete() };
      });
      const [engine] = [await engineWith(scope, actor), await engineWith(scope, actor)];
      const ref = engine.actor(actor, 'a');
      let [count, keptUntil] = [0, 0];
      for (const pause of hours) {
        const before = lives;
        await ref[`${kind}With`]({ idempotencyKey: 'once' }).add();
        const isNew = scope.now() >= keptUntil;
        if (isNew) [count, keptUntil] = [count + 1, scope.now() + DAY];
        await scope.sleep(pause * HOUR);
        // A new life shows that the one before had left memory.
        expect([(await ref.read()).n, lives > before]).toEqual([count, isNew]);
      }
      await ref.ask.end();
      await scope.sleep(2 * DAY);
      await engine.actor(actor, 'b').ask.add();
      expect(store.get([actorIdOf('count', 'a')])).toEqual([]);
    };
    return simulate(scenario, { seed, faults: { crashes: 2 } });
  };
  const hours = fc.array(fc.constantFrom(0.7, 23, 25), { minLength: 2, maxLength: 4 });
  return fc.assert(fc.asyncProperty(fc.constantFrom('tell', 'ask'), hours, fc.nat(), check), settingsFor(name, 32));
});

onEveryStore('K6: with versions side by side, a state is migrated once and never goes back', ({ name, mount }) => {
  const check = (plans, seed) => {
    const scenario = async (scope) => {
      let store: unknown;
      const [versions, opened, remigrated] = [[], [], []];
      const versionNow = () => storedOf(store, 'log', 'a')?.version ?? 0;
      mount(scope, (inner) => {
        store = inner;
        return overriding(inner, { commit: (argument) => inner.commit(argument) && versions.push(versionNow()) > 0 });
      });
      const first = defineDurableActor('log', { old: [] }, (state) => {
        opened.push(Object.keys(state).join());
        return { take: (n) => void state.old.push(n) };
      });
      const migrate = ({ old }, from) => {
        if (from !== 1 || !old) remigrated.push(from);
        return { log: old, migrations: 1 };
      };
      const methods = (state) => ({ take: (n) => void state.log.push(n), takeNew: (n) => void state.log.push(n) });
      const second = defineDurableActor('log', { log: [], migrations: 0 }, methods, { version: 2, migrate });
      const refs = [(await engineWith(scope, first)).actor(first, 'a')];
      await refs[0].ask.take(-1);
      const newer = await engineWith(scope, second);
      refs.push(newer.actor(second, 'a'));
      for (const [n, { call, kind, pause }] of plans.entries()) {
        await scope.sleep(pause);
        await refs[call === 'old' ? 0 : 1][kind][call === 'only new' ? 'takeNew' : 'take'](n);
      }
      await scope.sleep(HOUR);
      expect(await refs[1].read()).toEqual({ log: [-1, ...plans.keys()], migrations: 1 });
      expect([versions, versionNow(), remigrated]).toEqual([versions.toSorted(), 2, []]);
      expect([new Set(opened), await newer.deadLetters()]).toEqual([new Set(['old']), []]);
    };
    return simulate(scenario, { seed, latency: 5, faults: { crashes: 2 } });
  };
  const plan = fc.record({
    call: fc.constantFrom('old', 'old', 'new', 'only new'),
    kind: fc.constantFrom('tell', 'ask'),
    pause: fc.constantFrom(0, 10, 1_000, 3_000),
  });
  return fc.assert(fc.asyncProperty(fc.array(plan, { maxLength: 6 }), fc.nat(), check), settingsFor(name, 40));
});
