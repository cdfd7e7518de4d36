import { defineJob, registerError } from 'callboard';
import { blockUntil } from '../../support/log.js';
import { nextTick, write } from './journal.js';

/** How many milliseconds late a busy job in a process may see a cancel. */
const LOOK_PERIOD = 0.2;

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
      if (journal.file) for (const due = performance.now() + LOOK_PERIOD; performance.now() < due; );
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

export const block = defineJob(import.meta.url, 'block', (file) => blockUntil(file, 'open'));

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
