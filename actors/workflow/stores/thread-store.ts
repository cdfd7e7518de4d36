import { resolve } from 'node:path';
import { Conversation, Fifo, messageOf, readJob, type ScopeNode, unbundle } from '../../../core/index.js';
import { StoreError } from '../errors.js';
import { isUrl, parseUrl } from './server.js';
import type { Calls, Name, Store } from './store.js';
import { type Answer, CHANGED, LAPSED, storeJob } from './store-job.js';

/** A store whose database is on a thread of its own. If that thread dies, the next call starts another. */
export class ThreadStore implements Store {
  private conversation: Conversation | undefined;
  private readonly callers = new Fifo<{ resolve(result: never): void; reject(error: unknown): void }>();
  private readonly location: string;
  private last: Promise<unknown> | undefined;

  constructor(
    private readonly scope: ScopeNode,
    location: string,
    private readonly create: boolean,
    private readonly onChange: (hasLapsed?: boolean) => void,
  ) {
    this.location = isUrl(location) ? parseUrl(location, 'store', ['postgres', 'postgresql']).href : resolve(location);
  }

  call<N extends Name>(name: N, argument: Parameters<Calls[N]>[0]): Promise<ReturnType<Calls[N]>> {
    return (this.last = new Promise<never>((resolve, reject) => {
      this.callers.push({ resolve, reject });
      (this.conversation ?? this.connect()).say(JSON.stringify([name, argument]));
    }));
  }

  async close(): Promise<void> {
    // An answer may lead to another call, which must not meet a closed database.
    while (this.callers.size > 0) await Promise.allSettled([this.last]);
    this.conversation?.say(null);
    await this.conversation?.wait();
  }

  private connect(): Conversation {
    const conversation = new Conversation(this.scope, readJob(storeJob), 'store', (answer) =>
      this.hear(answer as Answer),
    );
    this.conversation = conversation;
    conversation.open({ location: this.location, create: this.create });
    conversation.watch({ taskEnded: () => this.ended(conversation.outcome) });
    return conversation;
  }

  private hear(answer: Answer): void {
    if (answer === CHANGED || answer === LAPSED) this.onChange(answer === LAPSED);
    else if (typeof answer === 'string')
      for (const result of JSON.parse(answer)) this.callers.shift()?.resolve(result as never);
    else {
      const [error, count] = unbundle(answer) as [Error, number];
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
    // So that the engine calls, and its leases are renewed again.
    if (wasOpen) this.onChange();
  }
}
