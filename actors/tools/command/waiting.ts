import type { FinalState } from '../../../core/index.js';
import type { Run, RunInfo } from '../../durable/index.js';
import { isActive } from '../../durable/store/store.js';
import type { Call, Option } from './command.js';
import { Exit, Failure, misuse } from './failure.js';
import { summaryOf } from './run-views.js';

export const WAIT_OPTIONS: Record<string, Option> = {
  wait: ['', 'Wait for the run to end'],
  timeout: ['time', 'Give up waiting after this long, such as 30s. The run goes on'],
};

/** A run that is still pending after this long probably has no worker. */
const PATIENCE = 3_000;

/** How long to wait, if at all. It is read before the store is changed, so that a slip in it changes nothing. */
export function waitLimitOf(call: Call): number | undefined {
  if (call.has('wait')) return call.time('timeout') ?? Infinity;
  if (call.has('timeout'))
    throw misuse("--timeout limits the wait, and needs --wait. A new run's own limit is --run-timeout.");
  return undefined;
}

/** Resolves once the run has ended or is stuck, or the limit has passed. */
export async function waitFor({ dispatcher, terminal }: Call, run: Run, limit: number): Promise<void> {
  const hint = dispatcher.run(async (ctx) => {
    await ctx.sleep(PATIENCE);
    const { state, workflow, version } = await run.info();
    if (state === 'pending' && !ctx.cancelRequested)
      terminal.tell(`No worker has taken run "${run.id}" yet. Does one serve "${workflow}", version ${version}?`);
  });
  const deadline = dispatcher.sleep(limit);
  // A rejection may be the run's own fault, whatever its class. Only the run's record tells it from the store's.
  const end = run.result().catch(async (error) => {
    const info = await run.info();
    if (isActive(info.state) && info.error === undefined) throw error;
  });
  try {
    await Promise.race([end, deadline.wait()]);
  } finally {
    hint.cancel();
    deadline.cancel();
  }
}

/** Fails unless a run that was waited for has ended as hoped. */
export function checkEnd({ id, state, error }: RunInfo, hoped: FinalState): void {
  if (state === hoped) return;
  if (state === 'completed') throw new Failure(Exit.run, `Run "${id}" completed all the same.`);
  if (!isActive(state)) throw new Failure(Exit.run, `Run "${id}" is ${state}. ${summaryOf(error)}`);
  if (error !== undefined) throw new Failure(Exit.run, `Run "${id}" cannot go on. ${summaryOf(error)}`);
  throw new Failure(Exit.timeout, `Run "${id}" is still ${state} after the timeout. It goes on.`);
}
