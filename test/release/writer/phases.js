// The processes whose work the fixtures hold, in order. Each is killed when its runs can get no further.

import { deployed } from '../program/failures.js';
import { YEARLY } from '../program/families.js';
import { richValue } from '../program/values.js';

/** It takes over a run whose owner was killed in a step. From the second takeover on, that leaves a mark. */
const takeOver = (at) => ({ at, only: ['taken-over'], act() {} });

async function startMost({ start, send, recorded, cancel, ended, retry }) {
  for (const ending of ['completes', 'faults', 'has-ended', 'is-cancelled'])
    await start('microtasks', `microtasks-${ending}`, { ending });
  await start('microtasks', 'microtasks-same-name', { ending: 'has-ended', sameName: true });
  await start('parallel', 'parallel', {});
  await start('parallel', 'parallel-same-name', { sameName: true });
  for (const name of ['branches', 'combinators', 'lost-races', 'sleeper', 'long-sleeper', 'reader', 'clock'])
    await start(name, name);
  for (const name of ['in-flight', 'dispatching', 'backoff', 'grandparent', 'chart-parent']) await start(name, name);
  await send('reader', 'letter', 'first');
  await send('reader', 'letter', 'second');

  await start('lost-receive', 'lost-receive-took', { receivesAgain: true });
  await start('lost-receive', 'lost-receive-takes', { receivesAgain: true });
  await start('lost-receive', 'lost-receive-idle', {});
  await recorded('lost-receive-took', 'step', 'fast');
  await send('lost-receive-took', 'offer', 'first');
  await start('impatient', 'timed-out');
  await start('impatient', 'answered-in-time');

  await start('undoing', 'undo-in-flight', { middleUndo: 'hangs' });
  await start('undoing', 'undo-in-backoff', { middleUndo: 'fails' });
  await start('faulting', 'faulted');
  for (const id of ['faulted-and-undone', 'retry-waits', 'retried']) {
    await start('saga', id);
    await send(id, 'approval', 'approved');
  }
  await ended('retried');
  await retry('retried');
  await start('cancellable', 'cancel-waits', {});
  await start('cancellable', 'cancel-half-done', { cleanUpHangs: true });
  await start('cancellable', 'cancelled', {});
  for (const id of ['cancel-half-done', 'cancelled']) {
    await recorded(id, 'child', 'waiting');
    await cancel(id, 'No longer wanted.');
  }

  await start('parent', 'children', {});
  await start('parent', 'children-with-ids', { withIds: true });
  await start('renewing', 'renewing', []);
  for (const n of [1, 2, 3, 4]) await send('renewing', 'number', n);
  for (const version of [1, 2]) await start('versioned', `version-${version}`, undefined, version);

  await start('order', 'chart', 'chart');
  await send('chart', 'add', { by: 1 });
  await start('faulting-chart', 'chart-faulted', 'chart-faulted');

  await start('identity', 'completed', richValue());
  await start('identity', `odd id: '"\\ $$ é 😀`, 'odd');
  for (const what of ['error', 'unregistered', 'value', 'undo']) await start('throwing', `threw-${what}`, what);
  await start('hoarding', 'values', richValue());
  await send('values', 'value', richValue());
  await send('values', 'value', richValue());
}

/** `at` is the date on the store's clock. The engine has all workflows but those in `except`, or `only` those. */
export const PHASES = [
  { at: '2019-12-31T23:00Z', only: [], act() {} },
  {
    at: '2019-12-31T23:10Z',
    schedules: [YEARLY],
    async act({ start }) {
      await start('taken-over', 'taken-over');
      for (const which of ['mended', 'unmended']) await start('changed', `kept-${which}`, which);
    },
  },
  takeOver('2019-12-31T23:20Z'),
  takeOver('2019-12-31T23:30Z'),
  takeOver('2019-12-31T23:40Z'),
  {
    at: '2019-12-31T23:50Z',
    only: ['changed'],
    async act({ send }) {
      Object.assign(deployed, { mended: 'renamed', unmended: 'renamed' });
      for (const id of ['kept-mended', 'kept-unmended']) await send(id, 'go', 'gone');
    },
  },
  {
    at: '2019-12-31T23:55Z',
    only: ['acting'],
    async act({ start, send }) {
      await start('acting', 'chart-acting', 'chart-acting');
      await send('chart-acting', 'act', 'once');
    },
  },
  { at: '2020-01-01T00:10Z', except: ['acting', 'changed', 'taken-over'], schedules: [YEARLY], act: startMost },
  {
    at: '2020-01-01T00:20Z',
    only: [],
    async act({ start, send, cancel, retry }) {
      await start('echo', 'pending', 'pending');
      await start('waiting', 'pending-with-mail', 'pending');
      await send('pending-with-mail', 'go', 'early');
      await start('echo', 'pending-and-cancelled', 'never');
      await cancel('pending-and-cancelled', 'Too late.');
      await cancel('cancel-waits', 'No longer wanted.');
      await retry('retry-waits');
      await send('reader', 'letter', 'third');
      await send('answered-in-time', 'answer', 'in time');
      await send('chart', 'add', { by: 10 });
    },
  },
];
