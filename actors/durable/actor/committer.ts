import type { Claim } from '../engine/claim.js';
import type { ActorPost, Failure } from '../store/actor-store.js';
import type { NewRun, Post, Reply } from '../store/store.js';
import type { Effects } from './effects.js';
import { type Snapshot, writeSnapshot } from './snapshot.js';

/** A commit takes no more messages once it has this many, or this many characters. */
export const LARGEST_BATCH = { messages: 1_000, size: 4 * 2 ** 20 };

/** What some messages in a row have come to. */
export class Batch {
  through: number | undefined = undefined;
  actorVersion: number | undefined = undefined;
  readonly replies: Reply[] = [];
  readonly failures: Failure[] = [];
  readonly posts: ActorPost[] = [];
  readonly creates: NewRun[] = [];
  readonly sends: Post[] = [];
  /** What to tell the dispatcher's listeners, once it is stored. */
  readonly notices: (() => void)[] = [];
  messages = 0;
  size = 0;

  add({ posts, creates, sends }: Effects): void {
    for (const post of posts) this.posts.push(post);
    for (const run of creates) this.creates.push(run);
    for (const post of sends) this.sends.push(post);
    for (const { payload } of posts) this.size += payload.length;
    for (const { payload } of sends) this.size += payload?.length ?? 0;
    for (const { input } of creates) this.size += input.length;
  }
}

/** Commits what an actor has done, while it goes on with its next messages. One commit is on its way at a time. */
export class Committer {
  batch = new Batch();
  /** The actor after its last message, which is ahead of the store. */
  snapshot: Snapshot | undefined;
  private stored: Snapshot | undefined;
  private isDirty = false;
  private committing: Promise<void> | undefined = undefined;

  constructor(
    private readonly claim: Claim,
    snapshot: Snapshot | undefined,
  ) {
    this.snapshot = this.stored = snapshot;
  }

  get isBusy(): boolean {
    return this.committing !== undefined;
  }

  get isFull(): boolean {
    return this.batch.messages >= LARGEST_BATCH.messages || this.batch.size >= LARGEST_BATCH.size;
  }

  /** Says that the batch or the snapshot has changed. */
  changed(): void {
    this.isDirty = true;
    this.committing ??= this.keepCommitting();
  }

  /** Resolves once all is stored, or the actor is lost. */
  flushed(): Promise<void> | undefined {
    return this.committing;
  }

  private async keepCommitting(): Promise<void> {
    const { claim } = this;
    try {
      while (this.isDirty) {
        // So that the messages which need no more than this turn share the commit.
        await new Promise<void>((resolve) => claim.host.runtime.scheduler.drained(resolve));
        const { snapshot } = this;
        const { through, actorVersion, replies, failures, posts, creates, sends, notices } = this.batch;
        const text = snapshot === this.stored ? undefined : writeSnapshot(snapshot);
        this.batch = new Batch();
        this.isDirty = false;
        await claim.commit([], { through, actorVersion, replies, failures, posts, creates, sends, snapshot: text });
        this.stored = snapshot;
        for (const notice of notices) notice();
      }
    } catch {
      claim.lose('another engine has taken its actor over.', false);
    }
    this.committing = undefined;
    claim.wake();
  }
}
