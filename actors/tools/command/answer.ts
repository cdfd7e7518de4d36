import type { Call, Option } from './command.js';
import { Exit, exitCodeOf, Failure } from './failure.js';
import { linesOf, summaryOf } from './run-views.js';

export const ASK_OPTIONS: Record<string, Option> = {
  'idempotency-key': ['key', 'Asks with the same key are delivered once, and get the same answer'],
  timeout: ['time', 'Give up waiting after this long, such as 30s. The ask stays'],
};

/** The handler may throw anything, and its `TypeError` is no slip in the command line. */
function failureOf(error: unknown, who: string): unknown {
  const isOurs =
    error instanceof Error && 'code' in error && !(error instanceof TypeError || error instanceof RangeError);
  if (isOurs && exitCodeOf(error) !== Exit.failed) return error;
  return new Failure(Exit.run, `${who} answered with an error. ${summaryOf(error)}`);
}

/** Prints the answer of a run or an actor, if it comes within `limit`. `who` begins the sentence of a failure. */
export async function printAnswer(call: Call, who: string, asked: Promise<unknown>, limit: number): Promise<void> {
  const answered = asked.then(
    (value) => ({ value }),
    (error) => Promise.reject(failureOf(error, who)),
  );
  // Not the ask's own timeout, which could not be told from one that the handler throws.
  const deadline = call.dispatcher.sleep(limit);
  const answer = await Promise.race([answered, deadline.wait().then(() => undefined)]).finally(() => deadline.cancel());
  if (answer) return call.answer(answer.value, () => linesOf(answer.value));
  const advice = call.has('idempotency-key') ? ' Ask again with the same key to hear.' : '';
  throw new Failure(Exit.timeout, `${who} has not answered within the timeout, but may yet.${advice}`);
}
