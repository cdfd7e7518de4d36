import { checkType } from '../../durable/engine/definition.js';
import { SEND_CHECKS } from '../../durable/requests.js';
import type { Command } from './command.js';
import { Exit, exitCodeOf, Failure } from './failure.js';
import { FILE, readJson } from './json-input.js';
import { linesOf, summaryOf } from './run-views.js';
import { withClient } from './store.js';

/** The handler may throw anything, and its `TypeError` is no slip in the command line. */
function failureOf(error: unknown, id: string): unknown {
  const isOurs =
    error instanceof Error && 'code' in error && !(error instanceof TypeError || error instanceof RangeError);
  if (isOurs && exitCodeOf(error) !== Exit.failed) return error;
  return new Failure(Exit.run, `Run "${id}" answered with an error. ${summaryOf(error)}`);
}

export const ask: Command = {
  name: 'runs ask',
  operands: ['<id>', '<type>', '[json]'],
  summary: 'Send a run a message, and print its answer',
  options: {
    file: FILE,
    'idempotency-key': ['key', 'Asks with the same key are delivered once, and get the same answer'],
    timeout: ['time', 'Give up waiting after this long, such as 30s. The ask stays'],
  },
  async run(call) {
    const [id, type, inline] = call.operands as [string, string, string?];
    const [idempotencyKey, limit] = [call.text('idempotency-key'), call.time('timeout') ?? Infinity];
    checkType(type);
    if (idempotencyKey !== undefined) SEND_CHECKS.idempotencyKey(idempotencyKey, '--idempotency-key');
    const payload = await readJson(inline, call.text('file'));
    return withClient(call, async (engine) => {
      const answered = engine.ask(id, type, payload, { idempotencyKey }).then(
        (value) => ({ value }),
        (error) => Promise.reject(failureOf(error, id)),
      );
      // Not the ask's own timeout, which could not be told from one that the handler throws.
      const deadline = call.dispatcher.sleep(limit);
      const answer = await Promise.race([answered, deadline.wait().then(() => undefined)]).finally(() =>
        deadline.cancel(),
      );
      if (answer) return call.answer(answer.value, () => linesOf(answer.value));
      const advice = idempotencyKey === undefined ? '' : ' Ask again with the same key to hear.';
      throw new Failure(Exit.timeout, `Run "${id}" has not answered within the timeout, but may yet.${advice}`);
    });
  },
};
