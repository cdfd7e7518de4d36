import type { Command } from './command.js';
import { Exit, Failure } from './failure.js';
import { IN_FULL, summaryOf } from './run-views.js';
import { findRun, withClient } from './store.js';
import { checkEnd } from './waiting.js';

export const progress: Command = {
  name: 'runs progress',
  operands: ['<id>'],
  summary: "Print a run's progress, from the first value until it ends",
  notes: ['Each value is one line, also with --json.'],
  options: { timeout: ['time', 'Stop following after this long, such as 30s. The run goes on'] },
  run(call) {
    const limit = call.time('timeout') ?? Infinity;
    return withClient(call, async (engine) => {
      const run = await findRun(engine, call.operands[0] as string);
      const values = run.progress();
      const deadline = call.dispatcher.sleep(limit);
      void deadline.wait().then(() => values.return?.());
      try {
        for await (const value of values) {
          call.answer(value, () => [summaryOf(value, IN_FULL)]);
          await call.terminal.flush();
          if (call.terminal.isClosed) return;
        }
        if (deadline.state === 'completed')
          throw new Failure(Exit.timeout, `Stopped following run "${run.id}" after the timeout.`);
      } finally {
        deadline.cancel();
      }
      checkEnd(await run.info(), 'completed');
    });
  },
};
