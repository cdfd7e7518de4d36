import { wallTime } from '../../../../core/index.js';
import type { PendingCall } from '../../../durable/actor-ref.js';
import type { Engine } from '../../../durable/open-engine.js';
import { readCall } from '../../actor-call.js';
import { Refusal } from './guard.js';
import type { ActorDetail, CallRow, KeyPage, LetterPage, Reply } from './protocol.js';
import { clip, textOf } from './text.js';

const PAGE = 50;
const LONGEST_VALUE = 2_000;
/** Less than the page waits for any call. */
const ASK_TIMEOUT = 10_000;

const rowOf = ({ method, args, at }: PendingCall): CallRow => ({
  method: clip(method),
  args: textOf(args, LONGEST_VALUE),
  at,
});

function mustExist(wasThere: boolean, id: number): void {
  if (!wasThere) throw new Refusal(404, `There is no dead letter ${id}. It may have been sent again, or dropped.`);
}

/** Reads an engine's durable actors and sends them messages, through its public calls. */
export class Actors {
  constructor(private readonly engine: Engine) {}

  /** With no `wanted` actor, the keys of the first. */
  async page(wanted: string | undefined, after: string | undefined): Promise<KeyPage> {
    const actors = await this.engine.actorNames();
    const actor = wanted ?? actors[0];
    const keys = actor === undefined ? [] : await this.engine.listActors({ actor, after, limit: PAGE + 1 });
    return { actors, actor, keys: keys.slice(0, PAGE), hasMore: keys.length > PAGE };
  }

  async detail(actor: string, key: string): Promise<ActorDetail> {
    const { state, version, timers, waiting, mail } = await this.engine.actor(actor, key).info();
    return {
      now: wallTime(),
      state: version === undefined ? undefined : textOf(state),
      version,
      timerCount: timers.length,
      waiting,
      timers: timers.slice(0, PAGE).map((timer) => ({ name: clip(timer.name), ...rowOf(timer) })),
      mail: mail.slice(0, PAGE).map(rowOf),
    };
  }

  tell({ actor, key, method, args }: Record<string, unknown>): Promise<void> {
    return readCall(method, args)(this.engine.actor(actor as string, key as string).tell);
  }

  /** What the handler throws is its answer, and no fault of the request's. */
  ask({ actor, key, method, args }: Record<string, unknown>): Promise<Reply> {
    const asks = this.engine.actor(actor as string, key as string).askWith({ timeout: ASK_TIMEOUT });
    const send = readCall(method, args);
    return send(asks).then(
      (answer) => ({ answer: textOf(answer) }),
      (error) => ({ error: textOf(error) }),
    );
  }

  async letters(after: number): Promise<LetterPage> {
    const found = await this.engine.deadLetters({ after, limit: PAGE + 1 });
    const letters = found
      .slice(0, PAGE)
      .map((letter) => ({ ...letter, ...rowOf(letter), error: textOf(letter.error, LONGEST_VALUE) }));
    return { now: wallTime(), letters, hasMore: found.length > PAGE };
  }

  async resend(id: number): Promise<void> {
    mustExist(await this.engine.resendDeadLetter(id), id);
  }

  async drop(id: number): Promise<void> {
    mustExist(await this.engine.dropDeadLetter(id), id);
  }
}
