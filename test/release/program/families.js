// Runs with children, generations, versions or a schedule.

import { defineWorkflow } from 'callboard/workflow';
import { echo, waiting } from './failures.js';
import { fail, hang, step } from './world.js';

/** That of 3 is in flight, and that of 4 faults. */
export const square = defineWorkflow('square', (n, wf) => {
  const work = { 3: hang(9), 4: fail('Too large.') }[n] ?? (() => n * n);
  return step(wf, 'multiply', work, { label: `square ${n}` });
});

export const parent = defineWorkflow('parent', async ({ withIds }, wf) => {
  const child = (n) => wf.child(square, n, withIds ? { id: `${wf.id}/${n}` } : undefined);
  const squares = await Promise.all([2, 3, 4, 5].map((n) => child(n).catch(({ message }) => message)));
  return [...squares, await child(6)];
});

export const middle = defineWorkflow('middle', (id, wf) => wf.child(waiting, 'grandchild', { id }));
export const grandparent = defineWorkflow('grandparent', (_, wf) => wf.child(middle, `${wf.id}/grandchild`));

/** Each generation takes one number. The third is caught in its step. */
export const renewing = defineWorkflow('renewing', async (taken, wf) => {
  const n = await wf.receive('number');
  const label = `add ${n}`;
  await step(wf, 'add', n === 3 ? hang(label) : undefined, { label });
  const next = [...taken, await wf.child(echo, n)];
  return next.length === 4 ? next : wf.continueAsNew(next);
});

const versioned = (version) =>
  defineWorkflow('versioned', async (_, wf) => [await step(wf, `version ${version}`), await wf.receive('go')], {
    version,
  });
export const [version1, version2] = [versioned(1), versioned(2)];

export const report = defineWorkflow('report', (tick, wf) => step(wf, 'write', () => tick));

export const YEARLY = { name: 'yearly', cron: '0 0 1 1 *', workflow: report, input: (tick) => tick, missed: 'all' };
