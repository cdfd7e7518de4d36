// Runs that are caught in a race, a sleep or a wait for mail.

import { race, whenAny } from 'callboard';
import { defineWorkflow } from 'callboard/workflow';
import { AGES, HOUR, hang, step } from './world.js';

/** The losers of `Promise.race` and `whenAny` are still in flight. That of `race` was cancelled. */
export const lostRaces = defineWorkflow('lost-races', async (_, wf) => {
  const first = step(wf, 'slow 1', hang('slow 1'));
  const second = step(wf, 'slow 2', hang('slow 2'));
  const winners = [
    await Promise.race([first, step(wf, 'fast 1')]),
    (await whenAny([second, step(wf, 'fast 2')])).index,
    await race([wf.step('slow 3', (ctx) => ctx.sleep(AGES)), wf.receive('go'), step(wf, 'fast 3')]),
  ];
  await wf.receive('go');
  // The losers end in either order, and must not change the winners.
  return { winners, losers: await Promise.all([first, second]) };
});

/** Its first receive loses a `Promise.race`, and goes on. */
export const lostReceive = defineWorkflow('lost-receive', async ({ receivesAgain }, wf) => {
  const winner = await Promise.race([wf.receive('offer'), step(wf, 'fast')]);
  await wf.receive('go');
  return receivesAgain ? [winner, await wf.receive('offer')] : [winner];
});

export const sleeper = defineWorkflow('sleeper', async (_, wf) => {
  await wf.sleep(1);
  const before = await step(wf, 'before');
  await wf.sleep(HOUR);
  return [before, await step(wf, 'after')];
});

export const longSleeper = defineWorkflow('long-sleeper', (_, wf) => race([wf.sleep(AGES), wf.receive('go')]));

export const impatient = defineWorkflow('impatient', (_, wf) =>
  wf.receive('answer', { timeout: HOUR }).catch(({ code }) => code),
);

export const reader = defineWorkflow('reader', async (_, wf) => {
  const read = [await wf.receive('letter')];
  await wf.receive('go');
  for (let count = 0; count < 3; count++) read.push(await wf.receive('letter'));
  return read;
});

export const clock = defineWorkflow('clock', async (_, wf) => {
  const readings = [wf.now(), wf.random()];
  await wf.sleep(5);
  readings.push(wf.now(), wf.random());
  const recorded = await step(wf, 'keep', () => readings);
  await wf.receive('go');
  return { recorded, replayed: readings };
});
