// The rules of durable actors, for memory and SQLite. `postgres/functions/actors.ts` has the same in SQL.

import {
  type ActorChanges,
  type ActorPost,
  type DeadLetterFilter,
  type DeadLetterRow,
  type Posted,
  SWEEP,
} from './actor-store.js';
import { firstPage } from './pages.js';
import type { Post } from './store.js';
import { type ClaimRow, Place, type RunRow, type Tables } from './tables.js';

export class ActorRules {
  constructor(
    private readonly tables: Tables,
    private readonly now: () => number,
    private readonly send: (post: Post) => unknown,
  ) {}

  post(post: ActorPost): Posted {
    const { tables } = this;
    const { to, workflow, kind, type, payload, receipt, caller, delay, most = Infinity } = post;
    const at = this.now();
    const found = tables.findClaim(to);
    const known = found && receipt?.digest !== undefined ? tables.receipt(found, receipt.key) : undefined;
    if (known && (known.expiresAt ?? Infinity) > at) {
      if (caller && known.value !== null)
        this.send({ ...caller, kind: known.threw ? 'faulted' : 'completed', payload: known.value });
      return { status: known.digest === receipt?.digest ? 'repeated' : 'mismatch', message: known.message, at };
    }
    if (found && !delay && found.mail >= most && this.waitingAt(found) >= most)
      return { status: 'full', message: null, at };
    if (delay) tables.actors.addDelayed({ at: at + delay, post: { to, workflow, kind, type, payload } });
    if (delay && !receipt) return { status: 'stored', message: null, at };
    const row = found ?? this.create(post, at);
    const message = delay ? null : row.mail + 1;
    if (receipt) {
      const expiresAt = kind === 'ask' ? null : at + (delay ?? 0) + receipt.keep;
      tables.addReceipt(row, {
        key: receipt.key,
        digest: receipt.digest ?? '',
        message,
        threw: 0,
        value: null,
        expiresAt,
      });
    }
    if (message !== null) {
      tables.addMessage(row, { number: message, at, kind, type, payload });
      const availableAt = row.owner ? undefined : Math.min(tables.find(to)?.availableAt ?? at, at);
      tables.update(row, row.owner ? { mail: message } : { mail: message, availableAt: availableAt as number });
    }
    return { status: 'stored', message, at };
  }

  commit(id: string, row: ClaimRow, { through, actorVersion, failures }: ActorChanges): void {
    const { tables } = this;
    if (through !== undefined) tables.actors.removeMessages(row, through);
    if (actorVersion !== undefined) tables.update(row, { actorVersion });
    for (const failure of failures ?? [])
      tables.actors.addDeadLetter({
        ...failure,
        to: id,
        workflow: (tables.find(id) as RunRow).workflow,
        at: this.now(),
      });
  }

  /** Its owner has let go of it. Its entries were only the marks of a quarantine. */
  parked(id: string, row: ClaimRow): void {
    this.tables.clearEntries(row);
    this.deleteIfVacant(id);
  }

  /** Posts what has become due, and forgets what has expired. Gives when the next delayed post is due. */
  sweep(now: number): number | null {
    const { actors } = this.tables;
    for (const { post } of actors.takeDelayed(now, SWEEP)) this.post(post);
    const ids = actors.expireReceipts(now, SWEEP);
    for (const id of new Set(ids)) this.deleteIfVacant(id);
    return ids.length === SWEEP ? now : actors.nextDelayed();
  }

  waiting(id: string): number {
    const row = this.tables.findClaim(id);
    return row ? this.waitingAt(row) : 0;
  }

  deadLetters(filter: DeadLetterFilter): DeadLetterRow[] {
    return firstPage(this.tables.actors.deadLetters(filter));
  }

  settleLetter(number: number, posts: boolean): boolean {
    const { actors } = this.tables;
    const [letter] = actors.deadLetters({ after: number - 1, limit: 1 });
    if (letter?.number !== number) return false;
    const { to, workflow, type, payload } = letter;
    actors.removeDeadLetter(number);
    if (posts) this.post({ to, workflow, kind: 'message', type, payload });
    return true;
  }

  /** Its messages leave in order, so they have no gaps. */
  private waitingAt(row: ClaimRow): number {
    return row.mail + 1 - (this.tables.actors.firstMessage(row) ?? row.mail + 1);
  }

  /** The seed tells this row from an earlier one of the same key, whose owner may still try to commit. */
  private create({ to: id, workflow, type }: ActorPost, now: number): ClaimRow {
    const run = { id, workflow, version: 1, input: '', seed: `${Math.floor(now)} ${type}`, parent: null, trace: null };
    const start = { availableAt: null, ripeAt: now, priority: 0, place: Place.None, timeout: null, actorVersion: 1 };
    this.tables.insert(run, now, start);
    return this.tables.findClaim(id) as ClaimRow;
  }

  private deleteIfVacant(id: string): void {
    const row = this.tables.findClaim(id);
    if (row && !row.owner && this.tables.actors.isVacant(row)) this.tables.delete(row);
  }
}
