import { Conversation, codec, type Deadline, Fifo, messageOf, readJob, type ScopeNode } from '../../../core/index.js';
import { StoreError } from '../../encoding/errors.js';
import { isPostgresUrl } from '../../encoding/server-url.js';
import { readLocation } from './location.js';
import type { News } from './news.js';
import type { Calls, Name, Store } from './store.js';
import { type Answer, CHANGED, LAPSED, storeJob } from './store-job.js';

/** On closing, a silent server is given up after this. In beats, as a blocked event loop would use up one wait. */
const PATIENCE = { beats: 5, ms: 1_000 };

/** A store whose database is on a thread of its own. If that thread dies, the next call starts another. */
export class ThreadStore implements Store {
  private conversation: Conversation | undefined;
  private readonly callers = new Fifo<{ resolve(result: never): void; reject(error: unknown): void }>();
  private readonly location: string;
  private last: Promise<unknown> | undefined;
  private watchdog: Deadline | undefined;
  private silentBeats = 0;
  private isEnding = false;
  /** Set once it takes no more calls. */
  private refusal: StoreError | undefined;

  constructor(
    private readonly scope: ScopeNode,
    location: string,
    private readonly create: boolean,
    private readonly onChange: (hasLapsed?: boolean, news?: News) => void,
  ) {
    this.location = readLocation(location, 'store');
  }

  call<N extends Name>(name: N, argument: Parameters<Calls[N]>[0]): Promise<ReturnType<Calls[N]>> {
    if (this.refusal) return Promise.reject(this.refusal);
    return (this.last = new Promise<never>((resolve, reject) => {
      this.callers.push({ resolve, reject });
      (this.conversation ?? this.connect()).say(JSON.stringify([name, argument]));
    }));
  }

  hurry(): void {
    if (this.watchdog || !isPostgresUrl(this.location)) return;
    this.watchdog = this.scope.runtime.clock.after(PATIENCE.ms, () => {
      this.silentBeats = this.callers.size > 0 || this.isEnding ? this.silentBeats + 1 : 0;
      this.watchdog = undefined;
      if (this.silentBeats < PATIENCE.beats) this.hurry();
      else this.giveUp();
    });
  }

  async close(): Promise<void> {
    this.hurry();
    // An answer may lead to another call, which must not meet a closed database.
    while (this.callers.size > 0) await Promise.allSettled([this.last]);
    this.isEnding = true;
    this.refusal ??= new StoreError('The store is closed.');
    this.conversation?.say(null);
    await this.conversation?.wait();
    this.watchdog?.cancel();
  }

  private giveUp(): void {
    this.refusal = new StoreError(
      'The store did not answer while it was being closed. Its runs move on after their lease.',
    );
    this.conversation?.close();
    while (this.callers.size > 0) this.callers.shift()?.reject(this.refusal);
    this.onChange(true);
  }

  private connect(): Conversation {
    const conversation = new Conversation(this.scope, readJob(storeJob), 'store', 'thread', (answer) =>
      this.hear(answer as Answer),
    );
    this.conversation = conversation;
    conversation.open({ location: this.location, create: this.create });
    conversation.watch({ taskEnded: () => this.ended(conversation.outcome) });
    return conversation;
  }

  private hear(answer: Answer): void {
    if (typeof answer === 'string') this.silentBeats = 0;
    if (answer === CHANGED || answer === LAPSED) this.onChange(answer === LAPSED);
    else if (typeof answer === 'string')
      for (const result of JSON.parse(answer)) this.callers.shift()?.resolve(result as never);
    else if (!Array.isArray(answer)) this.onChange(false, answer);
    else {
      const [error, count] = codec.unbundle(answer) as [Error, number];
      for (let left = count; left > 0; left--) this.callers.shift()?.reject(error);
    }
  }

  private ended(cause: unknown): void {
    const wasOpen = this.conversation?.isListening;
    this.conversation = undefined;
    if (cause === undefined) return;
    const error =
      cause instanceof StoreError ? cause : new StoreError(`The store's thread failed: ${messageOf(cause)}`, { cause });
    while (this.callers.size > 0) this.callers.shift()?.reject(error);
    // So that the engine calls, and its leases are renewed again. On a server, nothing now watches for their lapse.
    if (wasOpen) this.onChange(isPostgresUrl(this.location));
  }
}
