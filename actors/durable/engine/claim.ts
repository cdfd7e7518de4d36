import {
  type Deadline,
  type FinalState,
  type Runtime,
  type TaskContext,
  type TaskNode,
  TimeoutError,
  warnOnce,
} from '../../../core/index.js';
import { encodeThrown } from '../../encoding/values.js';
import { readPages } from '../store/pages.js';
import type { Transactions } from '../store/postgres/transactions.js';
import type { Block, ClaimedRun, Commit, Entry, Message, Post, Release, Store } from '../store/store.js';
import type { Inbox } from './inbox.js';
import type { Narration } from './narration.js';
import type { RunReport } from './run-report.js';

/** What a claimed run needs of its engine. */
export interface Host {
  readonly store: Store;
  /** Present if the store is PostgreSQL. */
  readonly transactions: Transactions | undefined;
  readonly runtime: Runtime;
  /** For the tasks that workflows' bodies see. They are dropped unfinished, so the dispatcher must not count them. */
  readonly shadow: Runtime;
  /** Present in a simulation, and `narration` only in one whose trace is read. */
  readonly report: RunReport | undefined;
  readonly narration: Narration | undefined;
  readonly maxValueSize: number;
  readonly lease: number;
  readonly isClosing: boolean;
  /** Whether a run may keep its slot through a short wait. */
  readonly hasRoom: boolean;
  /** The time on the store's clock. */
  now(): number;
  token(): string;
  newKey(): string;
  /** Reports a failure of the store, and resolves when it is time to try again. */
  backOff(error: unknown, failures: number): Promise<void>;
  committed(commit: Commit): void;
  /** Says whether a claim is only kept in case of more mail. Those take up no room, but are evicted as a cache's entries are. */
  setIdle(claim: Claim, isIdle: boolean): void;
  /** Asks the store which runs are still this engine's. */
  recheck(): void;
  /** Warns if the engine was not opened with that definition, since what is stored for it may then wait for ever. */
  warnIfUnlisted(option: 'actors' | 'workflows', definition: { readonly name: string; readonly version: number }): void;
  /** Sets aside a run that has been parked. */
  block(block: Block): void;
}

/** Decides when a run's code may run, so that the death of a process can be laid to one run. */
export interface Gate {
  /** If not, the claim is woken when that may have changed. */
  permits(claim: Claim): boolean;
  /** The claim has begun its first attempt, or ended its last. */
  workChanged(claim: Claim, isWorking: boolean): void;
  /** The run has got somewhere, or has left this engine. */
  clear(claim: Claim): void;
}

/** How a body ended, or a run. A result or a new input is in its stored form. */
export type Ending =
  | { readonly state: 'completed' | 'renewed'; readonly value: string }
  | { readonly state: 'faulted' | 'cancelled'; readonly error: unknown };

export type Changes = Omit<Commit, 'id' | 'epoch' | 'seed' | 'serial' | 'entries' | 'isProgress' | 'release'>;
export type NewEntry = Pick<Entry, 'kind' | 'name' | 'state'> & Partial<Omit<Entry, 'seq'>>;

/** Thrown through a run's driver when the run is no longer this engine's. */
export const LOST = Symbol('lost');

/** A run keeps its slot through a wait of up to this many milliseconds. */
export const LINGER = 1_000;
/** A run that its code cannot replay is tried again after this long, in case another engine can. */
const PROBLEM_PAUSE = 60_000;

/** One engine's hold on one run, from its claim until it lets go: the inbox, the commits and the waits. */
export class Claim {
  /** The task that drives it, and that task's context. */
  task: TaskNode | undefined;
  ctx!: TaskContext;
  isLost = false;
  isReleased = false;
  /** Set if steps must fail with this instead of running. */
  takeoverError: Error | undefined;
  /** Whether it has parked the run only to wait. */
  isWaiting = false;
  /** Whether its driver has been idle, and must now make room. */
  isEvicted = false;
  /** Takes a message that this engine has just stored, which saves reading it back. */
  onMessage: ((message: Message) => void) | undefined;
  private attempts = 0;
  private announced: number;
  private length: number;
  private serial = 0;
  /** The last commit, until it has been answered. */
  private committing: Promise<unknown> | undefined;
  private prefetched: Entry[] | undefined;
  private isWoken = false;
  private resume: (() => void) | undefined;
  /** Since when it has been waiting for the store to vouch for it. */
  private doubtedAt = Infinity;

  constructor(
    readonly host: Host,
    readonly run: ClaimedRun,
    readonly inbox: Inbox,
    private readonly gate: Gate,
    /** A time of ours at which the run was certainly this engine's. */
    private vouchedAt: number,
    /** Whether it never ends, and has a mailbox that is too long to hold. Its inbox then only counts the mail. */
    readonly isPerpetual: boolean,
  ) {
    this.announced = run.mail;
    this.length = run.length;
  }

  /** Whether it must start nothing more. */
  get isLeaving(): boolean {
    return this.host.isClosing || this.ctx.cancelRequested;
  }

  /** When the run's `timeout` passes. */
  get deadline(): number {
    return this.run.deadline ?? Infinity;
  }

  /** What the run must fault with, once that time has come. */
  get timeoutError(): TimeoutError | undefined {
    if (this.run.deadline === null || this.host.now() < this.deadline) return undefined;
    return new TimeoutError(`Run "${this.run.id}" of "${this.run.workflow}" did not end within its timeout.`);
  }

  /** Whether a step may begin now. If not, and it is not leaving, it is woken when one may. */
  get mayLaunch(): boolean {
    return !this.isLeaving && this.isCertain() && this.gate.permits(this);
  }

  /** The answer to a call that was sent at that time has shown that the run is this engine's. */
  vouch(sentAt: number): void {
    if (sentAt < this.doubtedAt) this.vouchedAt = Math.max(this.vouchedAt, sentAt);
    else {
      // However slow the answer was, or a slow store would let no step begin.
      this.vouchedAt = this.host.runtime.clock.now();
      this.doubtedAt = Infinity;
      this.wake();
    }
  }

  /** Counts an attempt as running until its task ends. */
  track(attempt: TaskNode): void {
    if (this.attempts++ === 0) this.gate.workChanged(this, true);
    attempt.watch({ taskEnded: () => --this.attempts === 0 && this.gate.workChanged(this, false) });
  }

  /** Reads the mail and, in the same round trip, the history if that will be needed. */
  async load(withHistory: boolean): Promise<void> {
    const history = withHistory && !this.isPerpetual && this.length > 0 ? this.readHistory(0) : undefined;
    [this.prefetched] = await Promise.all([history, this.refresh()]);
  }

  /** The history that `load` read. It is given once, since it may be large. */
  takeHistory(): Entry[] {
    const { prefetched = [] } = this;
    this.prefetched = undefined;
    return prefetched;
  }

  /** The entries that the run had when it was claimed, from that one on. */
  async readHistory(from: number): Promise<Entry[]> {
    const { id, length } = this.run;
    const entries = await readPages<Entry>((last) =>
      this.withRetries(() => this.host.store.call('history', { id, from: last ? last.seq + 1 : from })),
    );
    // Only another owner can have changed it.
    if (entries.length !== length - from) throw LOST;
    return entries;
  }

  /** Ends `idle`, or the next one. */
  readonly wake = (): void => {
    this.isWoken = true;
    this.resume?.();
  };

  /** The store says that the run has been sent this many messages. */
  announce(mail: number): void {
    if (mail <= this.announced) return;
    this.announced = mail;
    this.wake();
  }

  /** Another engine has the run, or will. */
  lose(reason: string, kill: boolean): void {
    this.isLost = true;
    if (!this.isReleased) this.host.narration?.tell(this.run.id, `is dropped: ${reason}`);
    if (kill) this.task?.kill(reason);
    else this.task?.cancel(reason);
    this.wake();
  }

  /** Call this at the top of each round. It gives a promise only if there is mail to fetch. */
  refresh(): Promise<void> | undefined {
    if (this.isLost) throw LOST;
    this.isWoken = false;
    if (this.isPerpetual) this.inbox.seen = this.announced;
    return this.announced > this.inbox.seen ? this.fetchMail() : undefined;
  }

  /** Brings the inbox up to date, with what has not been announced yet too. */
  async fetchMail(): Promise<void> {
    const { announced, inbox } = this;
    const messages = await readPages<Message>((last) =>
      this.withRetries(() => this.host.store.call('mail', { id: this.run.id, after: last?.number ?? inbox.seen })),
    );
    inbox.add(messages);
    inbox.seen = Math.max(inbox.seen, announced, messages.at(-1)?.number ?? 0);
  }

  /** Numbers an entry. It must be in the next commit. */
  entry(entry: NewEntry, now = this.host.now()): Entry {
    const {
      kind,
      key = -1,
      name,
      state,
      value = null,
      detail = null,
      fingerprint = null,
      at = now,
      since = at,
    } = entry;
    // No database keeps half a surrogate pair, which a statechart's ids may have.
    return { seq: this.length++, kind, key, name: name.toWellFormed(), state, value, detail, fingerprint, since, at };
  }

  /** Resolves once the store has it all, however many tries that takes. */
  async commit(entries: Entry[], changes?: Changes, release?: Release): Promise<void> {
    const { id, epoch, seed } = this.run;
    const isProgress = release ? release.kind !== 'park' || !this.isLeaving : entries[0]?.kind !== 'takeover';
    const commit: Commit = { id, epoch, seed, serial: ++this.serial, entries, isProgress, release, ...changes };
    this.isReleased = !!release;
    const send = (): Promise<boolean> => this.withRetries(() => this.host.store.call('commit', commit));
    // One at a time, or one that had to be repeated would land after the next.
    const answer = this.committing ? this.committing.then(send) : send();
    this.committing = answer;
    const sentAt = this.host.runtime.clock.now();
    if (!(await answer)) throw LOST;
    this.vouch(sentAt);
    if (this.committing === answer) this.committing = undefined;
    this.host.committed(commit);
    if (this.isLost) throw LOST;
    for (const number of changes?.consumed ?? []) this.inbox.remove(number);
    if (isProgress) this.gate.clear(this);
  }

  /** Records that the run is being retried, and puts back the messages that it must receive again. */
  async takeRetry(restored: Message[]): Promise<Entry> {
    const { all } = this.inbox;
    const retry = all.findLast(({ kind }) => kind === 'retry') as Message;
    const consumed = all.filter(({ kind, number }) => kind !== 'message' && kind !== 'ask' && number <= retry.number);
    const entry = this.entry({ kind: 'retry', name: '', state: 'completed' });
    await this.commit([entry], { consumed: consumed.map(({ number }) => number), restored });
    this.inbox.restore(restored);
    return entry;
  }

  /** Waits for news, or until `until`. With no work in progress, it may park the run instead, and then returns false. */
  async idle(until: number, isWorking: boolean): Promise<boolean> {
    const { host } = this;
    if (this.isWoken) return true;
    const wait = until - host.now();
    if (!isWorking && (this.isLeaving || wait > LINGER || !host.hasRoom)) {
      this.isWaiting = !this.isLeaving;
      await this.park(this.isLeaving ? host.now() : until, null);
      return false;
    }
    let deadline: Deadline | undefined;
    await new Promise<void>((resolve) => {
      this.resume = resolve;
      if (wait < Infinity && !this.isLeaving) deadline = host.runtime.clock.after(wait, resolve);
    });
    deadline?.cancel();
    return true;
  }

  /** Sets the run aside, with all that it has, because this engine cannot go on with it. */
  async block(problem: unknown): Promise<void> {
    const { host, run } = this;
    const [until, text] = [host.now() + PROBLEM_PAUSE, encodeThrown(problem, host.maxValueSize)];
    if (!this.isReleased) return this.park(until, text);
    host.block({ id: run.id, epoch: run.epoch, problem: text, until });
  }

  finish(ending: Ending, entries: Entry[], changes?: Changes): Promise<void> {
    const { host, run } = this;
    if (ending.state === 'renewed')
      return this.commit([], changes, { kind: 'renew', input: ending.value, seed: host.token() });
    const state: FinalState = ending.state;
    const unread = state === 'completed' && this.inbox.oldest;
    // An ask's caller hears of it.
    if (unread && unread.kind === 'message') {
      warnOnce(
        `A run of "${run.workflow}" has completed without receiving a message "${unread.type}" that it had been sent. Check the type, or receive it before the run ends.`,
      );
    }
    const outcome = 'value' in ending ? ending.value : encodeThrown(ending.error, host.maxValueSize);
    const sends: Post[] = run.parent === null ? [] : [{ to: run.parent, kind: state, type: run.id, payload: outcome }];
    return this.commit(entries, { ...changes, sends }, { kind: 'finish', state, outcome });
  }

  /** A process that wakes from a freeze may have lost the run, and not have heard yet. Then it asks first. */
  private isCertain(): boolean {
    const { host } = this;
    const now = host.runtime.clock.now();
    if (now - this.vouchedAt < host.lease / 2) return true;
    if (this.doubtedAt === Infinity) {
      this.doubtedAt = now;
      host.recheck();
    }
    return false;
  }

  /** Lets go of the run until then, or until it has more mail than its inbox has seen. */
  park(until: number, problem: string | null, changes?: Changes): Promise<void> {
    return this.commit([], changes, {
      kind: 'park',
      until: until < Infinity ? until : null,
      seen: this.inbox.seen,
      problem,
    });
  }

  /** Makes a call on the store, again and again if it fails. */
  async withRetries<T>(call: () => Promise<T>): Promise<T> {
    for (let failures = 1; !this.isLost; failures++) {
      try {
        return await call();
      } catch (error) {
        if (this.ctx.cancelRequested) break;
        await this.host.backOff(error, failures);
      }
    }
    throw LOST;
  }
}
