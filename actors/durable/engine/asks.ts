import { ClosedError, type Deadline, type Runtime, TimeoutError } from '../../../core/index.js';
import { decode, decodeLeniently } from '../../encoding/values.js';
import { titleOf } from '../store/actor-store.js';
import { mayBeFull } from '../store/pages.js';
import { type Answer, type Commit, hasStopped, type Question, type Store } from '../store/store.js';
import { Lookout } from './lookout.js';

/** One call of `ask`. */
export interface Ask extends Question {
  /** Names it in errors, as in `The ask "confirm" of run "a"`. */
  readonly title: string;
  readonly timeout: number;
  /** Why there is no answer, if the store says that none will come. */
  readonly silence: string;
}

interface Waiter {
  readonly ask: Ask;
  /** The number of its message, once the store has given one. A repeat has none, since it may have its answer already. */
  message: number | null;
  isRepeat: boolean;
  /** The highest message that was answered before it knew its own. */
  overtakenBy: number;
  settle(threw: boolean, value: unknown): void;
}

/** Those who wait for answers, whichever engine gives them. */
export class Asks {
  private readonly waiters = new Map<string, Set<Waiter>>();
  /** Somebody else may have answered. */
  readonly look: Lookout['look'];

  constructor(
    private readonly store: Store,
    private readonly runtime: Runtime,
    backOff: Lookout['backOff'],
  ) {
    this.look = new Lookout(this.waiters, (ids) => this.fetch(ids), backOff).look;
  }

  /** `deliver` stores the ask, and gives the number of its message and whether it was there already. */
  wait(ask: Ask, deliver: () => Promise<{ message: number | null; isRepeat: boolean }>): Promise<unknown> {
    const { id, title, timeout } = ask;
    const { clock, probe } = this.runtime;
    return new Promise((resolve, reject) => {
      const endWait = probe?.waitsFor(`the answer of ${titleOf(id)}`);
      let deadline: Deadline | undefined;
      const settle = (threw: boolean, value: unknown): void => {
        const others = this.waiters.get(id);
        if (others?.delete(waiter) && others.size === 0) this.waiters.delete(id);
        deadline?.cancel();
        endWait?.();
        (threw ? reject : resolve)(value);
      };
      const waiter: Waiter = { ask, message: null, isRepeat: false, overtakenBy: 0, settle };
      this.waiters.set(id, (this.waiters.get(id) ?? new Set()).add(waiter));
      if (timeout < Infinity) {
        const advice = 'It may yet be handled: ask again with the same idempotencyKey to hear.';
        deadline = clock.after(timeout, () =>
          settle(true, new TimeoutError(`${title} had no answer within ${timeout} ms. ${advice}`)),
        );
        probe?.timed(deadline, title, timeout);
      }
      const stored = ({ message, isRepeat }: Awaited<ReturnType<typeof deliver>>): void => {
        waiter.isRepeat = isRepeat;
        if (!isRepeat) waiter.message = message;
        if (isRepeat || (message as number) <= waiter.overtakenBy) this.look();
      };
      deliver().then(stored, (error) => settle(true, error));
    });
  }

  /** For this engine's own commits. The first answer to a message is the one that is kept, so only it is passed on. */
  committed({ id, replies, release }: Commit): void {
    const waiters = this.waiters.get(id);
    if (!waiters) return;
    const byMessage = new Map(replies?.toReversed().map((reply) => [reply.message, reply]));
    const highest = replies?.reduce((most, { message }) => Math.max(most, message), 0) ?? 0;
    let mustLook = hasStopped(release);
    for (const waiter of waiters) {
      const reply = byMessage.get(waiter.message as number);
      if (reply) this.answer(waiter, reply);
      else if (waiter.isRepeat) mustLook ||= highest > 0;
      else waiter.overtakenBy = Math.max(waiter.overtakenBy, highest);
    }
    if (mustLook) this.look();
  }

  close(): void {
    for (const waiter of this.waitersOf([...this.waiters.keys()]))
      waiter.settle(true, new ClosedError(`The engine closed first. ${waiter.ask.title} is kept, if it was stored.`));
  }

  private waitersOf(ids: readonly string[]): Waiter[] {
    return ids.flatMap((id) => [...(this.waiters.get(id) ?? [])]);
  }

  private async fetch(ids: string[]): Promise<void> {
    for (let isMore = true; isMore; ) {
      const asked = this.waitersOf(ids);
      if (asked.length === 0) return;
      const questions = asked.map(({ ask: { id, key } }) => ({ id, key }));
      // Those that are not stored yet will be by then, since calls take effect in order.
      const [answers, stopped] = await Promise.all([
        this.store.call('answers', questions),
        this.store.call('settled', ids),
      ]);
      // An ask that was refused hears of that first.
      await new Promise<void>((resolve) => this.runtime.scheduler.drained(resolve));
      const known = new Set(asked);
      for (const answer of answers) {
        for (const waiter of this.waiters.get(answer.id) ?? [])
          if (waiter.ask.key === answer.key && known.has(waiter)) this.answer(waiter, answer);
      }
      isMore = mayBeFull(answers);
      if (!isMore) for (const id of stopped) await this.tellOfProblem(id, known);
    }
  }

  /** As for `run.result()`, a run that its code cannot go on with is not waited for. The ask stays. */
  private async tellOfProblem(id: string, known: Set<Waiter>): Promise<void> {
    const [record] = await this.store.call('get', [id]);
    if (!record?.problem) return;
    for (const waiter of this.waiters.get(id) ?? [])
      if (known.has(waiter)) waiter.settle(true, decodeLeniently(record.problem));
  }

  private answer({ ask, settle }: Waiter, { threw, value }: Pick<Answer, 'threw' | 'value'>): void {
    try {
      if (value === null) throw new ClosedError(`${ask.title} has no answer, since ${ask.silence}.`);
      settle(threw, decode(value));
    } catch (error) {
      settle(true, error);
    }
  }
}
