import type { Changes, NewEntry } from '../engine/claim.js';
import type { Reply } from '../store/store.js';
import type { Script } from './history.js';

/** What a body gives out without waiting: answers, progress, and which patches it has taken. The next commit stores it. */
export class Outputs {
  /** Whether the window that is open, or comes next, has never been run by other code. */
  isFresh = false;
  private readonly patches: Map<string, boolean>;
  private newPatches: NewEntry[] = [];
  private replies: Reply[] = [];
  private progress: string[] = [];

  constructor({ patches }: Script) {
    this.patches = new Map(patches);
  }

  get isEmpty(): boolean {
    return this.newPatches.length + this.replies.length + this.progress.length === 0;
  }

  /** The first answer stands for the whole run. A "no" is recorded too, since a later owner could not tell it again. */
  patched(name: string): boolean {
    if (!this.patches.has(name)) {
      this.patches.set(name, this.isFresh);
      this.newPatches.push({ kind: 'patch', name, state: this.isFresh ? 'completed' : 'cancelled' });
    }
    return this.patches.get(name) as boolean;
  }

  reply(reply: Reply): void {
    this.replies.push(reply);
  }

  report(value: string): void {
    this.progress.push(value);
  }

  /** A replay has come to where all that was given out so far had been stored. */
  forgetStored(): void {
    this.replies = [];
    this.progress = [];
  }

  take(): { entries: NewEntry[]; changes: Changes } {
    const { newPatches: entries, replies, progress } = this;
    this.newPatches = [];
    this.forgetStored();
    if (replies.length + progress.length === 0) return { entries, changes: {} };
    return { entries: [...entries, { kind: 'output', name: '', state: 'completed' }], changes: { replies, progress } };
  }
}
