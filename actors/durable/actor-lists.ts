import { check } from '../../core/index.js';
import { decodeLeniently } from '../encoding/values.js';
import { callOf, type PendingCall } from './actor-ref.js';
import { Address, type DurableActor } from './engine/address.js';
import { checkName } from './engine/definition.js';
import type { EngineCore } from './engine/engine-core.js';
import { ACTOR_MARK, addressOf, type DeadLetterRow, rangeOf, workflowOf } from './store/actor-store.js';
import { readPages } from './store/pages.js';

/** The options of `engine.listActors`. */
export interface ListActorsOptions {
  actor: DurableActor | string;
  /** The last key of the page before. */
  after?: string | undefined;
  /** Default: 100. */
  limit?: number | undefined;
}

/** The options of `engine.deadLetters`. */
export interface DeadLetterOptions {
  actor?: DurableActor | string | undefined;
  /** Only with `actor`. */
  key?: string | undefined;
  /** The last id of the page before. */
  after?: number | undefined;
  /** Default: 100. */
  limit?: number | undefined;
}

/** A tell or a timer whose handler has failed. `at` is when it did. */
export interface DurableDeadLetter extends PendingCall {
  readonly id: number;
  readonly actor: string;
  readonly key: string;
  readonly error: unknown;
}

const nameOf = (actor: unknown): string => new Address(actor, 'any').actor.name;

export async function listActors(core: EngineCore, options: ListActorsOptions): Promise<string[]> {
  check.options(options, { actor() {}, after: checkName, limit: check.safeCount(1) });
  const { actor, after = '', limit = 100 } = options ?? {};
  const [first, before] = rangeOf(nameOf(actor));
  return (await core.call('actors', { after: first + after, before, limit })).map((id) => addressOf(id).key);
}

export async function listActorNames(core: EngineCore): Promise<string[]> {
  const names: string[] = [];
  const before = `${ACTOR_MARK.slice(0, -1)}\u0003`;
  for (;;) {
    const last = names.at(-1);
    const [id] = await core.call('actors', {
      after: last === undefined ? ACTOR_MARK : rangeOf(last)[1],
      before,
      limit: 1,
    });
    if (id === undefined) return names;
    names.push(addressOf(id).actor);
  }
}

export async function listDeadLetters(
  core: EngineCore,
  options: DeadLetterOptions | undefined,
): Promise<DurableDeadLetter[]> {
  check.options(options, { actor() {}, key: checkName, after: check.safeCount(0), limit: check.safeCount(1) });
  const { actor, key, after = 0, limit = 100 } = options ?? {};
  const to = key === undefined ? undefined : new Address(actor, key).id;
  const workflow = actor === undefined ? undefined : workflowOf(nameOf(actor));
  let left = limit;
  const letters = await readPages<DeadLetterRow>(async (last) => {
    const page =
      left > 0 ? await core.call('deadLetters', { workflow, to, after: last?.number ?? after, limit: left }) : [];
    left -= page.length;
    return page;
  });
  return letters.map((letter) => ({
    id: letter.number,
    ...addressOf(letter.to),
    ...callOf(letter),
    error: decodeLeniently(letter.error),
  }));
}

export async function settleDeadLetter(core: EngineCore, id: number, posts: boolean): Promise<boolean> {
  check.safeCount(1)(id, 'id');
  return core.call('settleLetter', { number: id, posts });
}
