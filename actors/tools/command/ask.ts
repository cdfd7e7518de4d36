import { checkType } from '../../durable/engine/definition.js';
import { SEND_CHECKS } from '../../durable/requests.js';
import { ASK_OPTIONS, printAnswer } from './answer.js';
import type { Command } from './command.js';
import { FILE, readJson } from './json-input.js';
import { withClient } from './store.js';

export const ask: Command = {
  name: 'runs ask',
  operands: ['<id>', '<type>', '[json]'],
  summary: 'Send a run a message, and print its answer',
  options: { file: FILE, ...ASK_OPTIONS },
  async run(call) {
    const [id, type, inline] = call.operands as [string, string, string?];
    const [idempotencyKey, limit] = [call.text('idempotency-key'), call.time('timeout') ?? Infinity];
    checkType(type);
    if (idempotencyKey !== undefined) SEND_CHECKS.idempotencyKey(idempotencyKey, '--idempotency-key');
    const payload = await readJson(inline, call.text('file'));
    return withClient(call, (engine) =>
      printAnswer(call, `Run "${id}"`, engine.ask(id, type, payload, { idempotencyKey }), limit),
    );
  },
};
