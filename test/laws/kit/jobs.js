import { defineJob, registerError } from 'callboard';
import { pass } from '../../threads/fixtures/latch.js';
import { nextTick, write } from './journal.js';

/** Carries out a `job` step of a program. */
export const perform = defineJob(import.meta.url, 'perform', async ({ journal, index, step, unit, real }, ctx) => {
  const note = (deed, tick) => write(journal, index, ctx.attempt, deed, tick);
  let sent = 0;
  const progress = () => {
    ctx.progress({ attempt: ctx.attempt, count: sent++ });
    note('sent');
  };
  const spin = (ms) => {
    // Virtual time stands still for a busy loop, so there it looks only once.
    const end = performance.now() + (real ? ms : 0);
    let tick;
    do {
      tick = nextTick(journal);
      if (ctx.cancelRequested) note('sawRequest');
      ctx.throwIfCancelled();
    } while (performance.now() < end);
    note('carriedOn', tick);
  };

  note('began');
  progress();
  let { ending } = step;
  try {
    for (const { op, ms } of step.work) {
      if (op === 'sleep') await ctx.sleep(ms * unit);
      else if (op === 'spin') spin(ms);
      else progress();
    }
  } catch (cancellation) {
    ending = step.onStop;
    if (ending === 'hang') await new Promise(() => {});
    if (ending === 'rethrow') {
      note('unwound');
      throw cancellation;
    }
  }
  if (ending === 'exit' && real) {
    note('exited');
    process.exit(1);
  }
  note(ending === 'throw' ? 'threw' : 'returned');
  if (ending === 'throw') throw new Error(`fault of job${index}`);
  return index;
});

export const block = defineJob(import.meta.url, 'block', pass);

export const echo = defineJob(import.meta.url, 'echo', (value, ctx) => {
  ctx.progress(value);
  return value;
});

export const repeat = defineJob(import.meta.url, 'repeat', function* (value) {
  yield value;
});

export class RegisteredError extends RangeError {}
registerError(RegisteredError);

export const raise = defineJob(import.meta.url, 'raise', (error) => {
  throw error;
});
