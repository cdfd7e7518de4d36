// The commands under `callboard actors`.

import type { DurableRef, Engine } from '../../durable/index.js';
import { SEND_CHECKS } from '../../durable/requests.js';
import { readCall } from '../actor-call.js';
import { actorView, lettersView } from './actor-views.js';
import { ASK_OPTIONS, printAnswer } from './answer.js';
import type { Call, Command, Option } from './command.js';
import { Exit, Failure, misuse } from './failure.js';
import { FILE, readJson } from './json-input.js';
import { dated, wordOf } from './run-views.js';
import { withClient } from './store.js';

const LIMIT: Option = ['n', 'At most this many. Default: 50'];
const MESSAGE = {
  operands: ['<actor>', '<key>', '<method>', '[json]'],
  notes: [`The JSON is the array of the method's arguments, such as '["a-2", 5]'.`],
};

const list: Command = {
  name: 'actors list',
  operands: ['[actor]'],
  summary: "List the durable actors, or one actor's keys",
  options: { limit: LIMIT, after: ['key', 'Go on after this key, the last of the page before'] },
  run(call) {
    const [actor] = call.operands;
    const [limit, after] = [call.count('limit') ?? 50, call.text('after')];
    if (actor === undefined && (call.has('limit') || call.has('after')))
      throw misuse("--limit and --after are for an actor's keys. Name the actor.");
    return withClient(call, async (engine) => {
      if (actor === undefined) {
        const names = await engine.actorNames();
        return call.answer(names, () => (names.length > 0 ? names : ['No actors.']));
      }
      const found = await engine.listActors({ actor, after, limit: limit + 1 });
      const keys = found.slice(0, limit);
      call.answer(keys, () => (keys.length > 0 ? keys : ['No keys.']));
      if (found.length > limit)
        call.terminal.tell(`There are more. Raise --limit, or add --after ${wordOf(keys.at(-1) as string)}`);
    });
  },
};

const show: Command = {
  name: 'actors show',
  operands: ['<actor>', '<key>'],
  summary: "Show a key's state, timers and mail",
  notes: ['It exits with 3 if the key has neither a state nor mail.'],
  options: {},
  run: (call) =>
    withClient(call, async (engine) => {
      const [actor, key] = call.operands as [string, string];
      const info = await engine.actor(actor, key).info();
      if (info.version === undefined && info.waiting === 0)
        throw new Failure(Exit.notFound, `Actor ${actor} "${key}" has no state and no mail in this store.`);
      const json = { actor, key, ...info, timers: info.timers.map(dated), mail: info.mail.map(dated) };
      call.answer(json, () => actorView(actor, key, info));
    }),
};

/** Reads a message from the command line, and lends the ref that it is for. */
async function withMessage(
  call: Call,
  use: (ref: DurableRef, send: ReturnType<typeof readCall>, idempotencyKey: string | undefined) => Promise<void>,
): Promise<void> {
  const [actor, key, method, inline] = call.operands as [string, string, string, string?];
  const idempotencyKey = call.text('idempotency-key');
  if (idempotencyKey !== undefined) SEND_CHECKS.idempotencyKey(idempotencyKey, '--idempotency-key');
  const send = readCall(method, await readJson(inline, call.text('file')));
  return withClient(call, async (engine) => {
    const ref = engine.actor(actor, key);
    // A store does not know what its workers serve, so a slip cannot be told from an actor's first message.
    if ((await engine.listActors({ actor, limit: 1 })).length === 0)
      call.terminal.tell(`The actor "${actor}" has no keys here yet. The message waits until a worker serves that.`);
    await use(ref, send, idempotencyKey);
  });
}

const tell: Command = {
  name: 'actors tell',
  ...MESSAGE,
  summary: 'Store a message for a key',
  options: {
    file: FILE,
    'idempotency-key': ['key', 'Tells with the same key take effect once'],
    delay: ['time', 'Deliver it no sooner than this long from now'],
  },
  run(call) {
    const [[actor, key, method], delay] = [call.operands, call.time('delay')];
    return withMessage(call, async (ref, send, idempotencyKey) => {
      await send(ref.tellWith({ delay, idempotencyKey }));
      call.answer({ actor, key, method }, () => [`Sent "${method}" to actor ${actor} "${key}".`]);
    });
  },
};

const ask: Command = {
  name: 'actors ask',
  ...MESSAGE,
  summary: 'Send a key a message, and print its answer',
  options: { file: FILE, ...ASK_OPTIONS },
  run(call) {
    const [[actor, key], limit] = [call.operands, call.time('timeout') ?? Infinity];
    return withMessage(call, (ref, send, idempotencyKey) =>
      printAnswer(call, `Actor ${actor} "${key}"`, send(ref.askWith({ idempotencyKey })), limit),
    );
  },
};

const deadLetters: Command = {
  name: 'actors dead-letters',
  operands: ['[actor]', '[key]'],
  summary: 'List the tells and timers that failed, the oldest first',
  options: { limit: LIMIT, after: ['id', 'Go on after this dead letter, the last of the page before'] },
  run(call) {
    const [actor, key] = call.operands;
    const [limit, after] = [call.count('limit') ?? 50, call.count('after', 0)];
    return withClient(call, async (engine) => {
      const found = await engine.deadLetters({ actor, key, after, limit: limit + 1 });
      const letters = found.slice(0, limit);
      call.answer(letters.map(dated), () => lettersView(letters));
      if (found.length > limit)
        call.terminal.tell(`There are more. Raise --limit, or add --after ${letters.at(-1)?.id}`);
    });
  },
};

function settleLetter(
  call: Call,
  done: string,
  settle: (engine: Engine, id: number) => Promise<boolean>,
): Promise<void> {
  const text = call.operands[0] as string;
  if (!/^[1-9]\d{0,14}$/.test(text))
    throw misuse(`A dead letter's id is a whole number from 1 up, not "${text}". See callboard actors dead-letters.`);
  const id = Number(text);
  return withClient(call, async (engine) => {
    if (!(await settle(engine, id)))
      throw new Failure(Exit.notFound, `There is no dead letter ${id}. It may have been sent again, or dropped.`);
    call.answer({ id }, () => [`${done} dead letter ${id}.`]);
  });
}

const resend: Command = {
  name: 'actors resend',
  operands: ['<id>'],
  summary: "Put a dead letter back in its key's mailbox",
  options: {},
  run: (call) => settleLetter(call, 'Resent', (engine, id) => engine.resendDeadLetter(id)),
};

const drop: Command = {
  name: 'actors drop',
  operands: ['<id>'],
  summary: 'Delete a dead letter',
  options: {},
  run: (call) => settleLetter(call, 'Dropped', (engine, id) => engine.dropDeadLetter(id)),
};

export const ACTOR_COMMANDS = [list, show, tell, ask, deadLetters, resend, drop];
