import { defineActor } from 'callboard';
import { append } from '../../support/log.js';

/** An actor of a random supervision tree, which logs all that it does. */
export const leaf = defineActor(import.meta.url, 'leaf', async ({ name, badLives, isSlow, log }, ctx) => {
  const life = ctx.attempt;
  let count = 0;
  ctx.onStop(async () => {
    if (isSlow) await ctx.run((last) => last.yield(), { shield: true });
    append(log, `stop ${name}`);
  });
  if (isSlow) await ctx.yield();
  append(log, `start ${name}`);
  if (badLives.includes(life)) throw new Error('bad start');
  const handle = ({ id, sender, how, wait }) => {
    const handling = { id, sender, name, life, count: ++count };
    append(log, { began: handling });
    const finish = () => {
      if (how === 'exit') process.exit(1);
      append(log, { ended: handling, end: how === 'throw' ? 'threw' : 'returned' });
      if (how === 'throw') throw new Error(`message ${id}`);
      if (how === 'quit') ctx.stop();
      return { life, count };
    };
    const unwind = (error) => {
      append(log, { ended: handling, end: 'cancelled' });
      throw error;
    };
    return wait ? (wait === 'yield' ? ctx.yield() : ctx.sleep(wait)).then(finish, unwind) : finish();
  };
  return { handle };
});
