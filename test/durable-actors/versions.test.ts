import { defineDurableActor } from 'callboard/workflow';
import { expect, test } from 'vitest';
import { defineLog, engineWith, errorOf, logOf, withActor } from '../support/durable-actors.ts';
import '../support/warnings.ts';
import { fail, HOUR, MINUTE } from '../support/workflows.ts';

const defineThird = (options) =>
  defineDurableActor('log', { items: [] }, (state) => ({ add: (item) => state.items.push(item), fail: fail('No.') }), {
    version: 3,
    ...options,
  });

/** Runs `body` on an engine for `actor`, after version 1 has stored the log [1]. */
const afterUpgrade = (actor, body, options?) =>
  withActor(defineLog(undefined, options), async ({ scope, engine: old, ref }) => {
    await ref.ask.add(1);
    await old.close();
    const engine = await engineWith(scope, actor);
    await body({ scope, engine, ref: engine.actor(actor, 'a') });
  });

test.each(['read', 'fail', 'add'])('migrate runs once, if the first use is a %s', (use) => {
  const calls = [];
  const migrate = async (old, from) => calls.push(from) && { items: old.log };
  return afterUpgrade(defineThird({ migrate }), async ({ scope, engine, ref }) => {
    await (use === 'read' ? ref.read() : ref.ask[use](2).catch(() => {}));
    await scope.sleep(HOUR);
    await engine.actor('log', 'new').ask.add(1);
    expect([await ref.read(), calls]).toEqual([{ items: use === 'add' ? [1, 2] : [1] }, [1]]);
  });
});

test('a read that migrates a state does not put off its expiry', () => {
  const actor = defineThird({ migrate: ({ log }) => ({ items: log }), expireAfter: HOUR });
  const body = async ({ scope, ref }) => {
    await scope.sleep(59 * MINUTE);
    expect(await ref.read()).toEqual({ items: [1] });
    await scope.sleep(2 * MINUTE);
    expect(await ref.read()).toEqual({ items: [] });
  };
  return afterUpgrade(actor, body, { expireAfter: HOUR });
});

test.each([
  [undefined, 'Give the actor a "migrate" function'],
  [fail('Cannot.'), 'Cannot.'],
  [() => {}, "the result of log's migrate"],
])('a state that cannot be migrated is kept as it was, and so are its tells (%#)', (migrate, cause) =>
  afterUpgrade(defineThird({ migrate }), async ({ engine, ref }) => {
    await ref.tell.add(2);
    await expect(ref.ask.add(3)).rejects.toThrow(cause);
    expect(await ref.info()).toMatchObject({ version: 1, state: { log: [1] } });
    expect(await engine.deadLetters()).toMatchObject([{ args: [2] }]);
  }),
);

test('old code leaves a newer state alone, and its mail waits for newer code', () => {
  const [first, second] = [defineLog(), defineLog(undefined, { version: 2 })];
  return withActor(second, async ({ scope, engine, ref }) => {
    await ref.ask.add(1);
    await engine.close();
    const old = (await engineWith(scope, first)).actor(first, 'a');
    expect((await errorOf(old.askWith({ timeout: HOUR }).add(2))).code).toBe('ERR_TIMEOUT');
    await expect(old.read()).rejects.toThrow('Deploy the newer code here');
    const next = await engineWith(scope, second);
    expect([await old.ask.add(3), await logOf(next.actor(second, 'a'))]).toEqual([3, [1, 2, 3]]);
  });
});
