import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';

const PERIOD_MS = 5_000;

async function relay(outbox, send) {
  for (const mail of await outbox.unsent()) {
    await send(mail);
    await outbox.markSent(mail);
  }
}

/** An interval does not wait for its last tick, so a slow one is joined by the next. Returns how to stop it. */
function broken(outbox, send) {
  const ticks = [];
  const timer = setInterval(() => ticks.push(relay(outbox, send)), PERIOD_MS);
  return () => {
    clearInterval(timer);
    return Promise.all(ticks);
  };
}

function fixed(outbox, send) {
  let tick;
  const timer = setInterval(() => (tick ??= relay(outbox, send).finally(() => (tick = undefined))), PERIOD_MS);
  return () => {
    clearInterval(timer);
    return tick;
  };
}

async function scenario(startRelay, remote) {
  const unsent = new Set(['welcome']);
  const sent = [];
  const outbox = { unsent: async () => [...unsent], markSent: async (mail) => void unsent.delete(mail) };
  const send = remote(async (mail) => void sent.push(mail), { name: 'send' });
  const stop = startRelay(remote(outbox, { name: 'outbox' }), send);
  await sleep(2.5 * PERIOD_MS);
  await stop();
  assert.deepEqual(sent, ['welcome'], 'The mail was not sent exactly once.');
}

export default {
  name: 'ticks of an interval that overlap',
  symptom: /exactly once/,
  options: { globals: true },
  broken,
  fixed,
  scenario,
};
