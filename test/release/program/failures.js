// Runs that are caught in a step, a retry, an undo or a cancel, or that their code does not fit.

import { defineWorkflow } from 'callboard/workflow';
import { double } from './jobs.js';
import { calls, fail, failAtFirst, HOUR, hang, isWriting, note, step } from './world.js';

const succeed = () => {};

export const inFlight = defineWorkflow('in-flight', async (_, wf) => [
  await step(wf, 'before'),
  await step(wf, 'during', hang('during')),
  await step(wf, 'after'),
]);

/** A workflow of its own, so that the writer can have its run alone taken over. */
export const takenOver = defineWorkflow('taken-over', async (_, wf) => [
  await step(wf, 'before'),
  await step(wf, 'during', hang('during')),
]);

export const dispatching = defineWorkflow('dispatching', async (_, wf) => {
  const first = await wf.dispatch(double, { n: 1 });
  const second = await wf.dispatch(double, { n: 2, hangs: true }, { name: 'job' });
  await wf.step('note', () => note(wf.id, 'job', second.call));
  return [first.text, second.text];
});

/** Its first failure is followed by a short pause, and its second by one of an hour. */
export const backoff = defineWorkflow('backoff', (_, wf) =>
  step(wf, 'charge', failAtFirst('charged'), {
    retry: { attempts: 3, backoff: { initial: 1, factor: HOUR, max: HOUR, jitter: 0 } },
  }),
);

export const undoing = defineWorkflow('undoing', async ({ middleUndo }, wf) => {
  const undo = { hangs: hang(), fails: failAtFirst() }[middleUndo];
  await step(wf, 'a', undefined, { undo: succeed });
  await step(wf, 'b', undefined, { undo, retry: { attempts: 2, backoff: HOUR } });
  await step(wf, 'c', undefined, { undo: succeed });
  await step(wf, 'd', fail('No room.'));
});

export const faulting = defineWorkflow('faulting', async (_, wf) => [
  await step(wf, 'a'),
  await step(wf, 'b', failAtFirst('b')),
]);

export const echo = defineWorkflow('echo', (input, wf) => step(wf, 'echo', () => input, { label: `echo ${input}` }));

/** It faults at "pay", and is undone. If the writer retries it, "pay" is then in flight. */
export const saga = defineWorkflow('saga', async (_, wf) => {
  const kept = await step(wf, 'quote');
  const booked = await step(wf, 'book', undefined, { undo: succeed });
  const approval = await wf.receive('approval');
  const child = await wf.child(echo, 'child', { id: `${wf.id}/child` });
  const isFirst = () => calls.filter(({ run, name }) => run === wf.id && name === 'pay').length === 1;
  const paid = await step(wf, 'pay', () => (isWriting && isFirst() ? fail('Declined.') : hang('paid'))());
  return [kept, booked, approval, child, paid];
});

export const waiting = defineWorkflow('waiting', async (input, wf) => [input, await wf.receive('go')]);

export const cancellable = defineWorkflow('cancellable', async ({ cleanUpHangs }, wf) => {
  await step(wf, 'book', undefined, { undo: succeed });
  try {
    await wf.child(waiting, 'child', { id: `${wf.id}/child` });
  } finally {
    await step(wf, 'clean up', cleanUpHangs ? hang() : undefined, { shield: true });
  }
});

/** The name that each run's first step has in the code that is deployed. The writer changes them for a while. */
export const deployed = { mended: 'original', unmended: isWriting ? 'original' : 'renamed' };

export const changed = defineWorkflow('changed', async (which, wf) => [
  await step(wf, deployed[which]),
  await wf.receive('go'),
]);
