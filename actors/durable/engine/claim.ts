import type { Deadline, FinalState, Runtime, TaskContext, TaskNode } from '../../../core/index.js';
import { encodeThrown } from '../../encoding/values.js';
import type { ClaimedRun, Commit, Entry, Message, Post, Release, Store } from '../store/store.js';

/** What a claimed run needs of its engine. */
export interface Host {
  readonly store: Store;
  readonly runtime: Runtime;
  /** For the tasks that workflows' bodies see. They are dropped unfinished, so the dispatcher must not count them. */
  readonly shadow: Runtime;
  readonly maxValueSize: number;
  readonly isClosing: boolean;
  /** Whether a run may keep its slot through a short wait. */
  readonly hasRoom: boolean;
  /** The time on the store's clock. */
  now(): number;
  token(): string;
  /** Reports a failure of the store, and resolves when it is time to try again. */
  backOff(error: unknown, failures: number): Promise<void>;
  committed(commit: Commit): void;
}

/** How a body ended, or a run. A result or a new input is in its stored form. */
export type Ending =
  | { readonly state: 'completed' | 'renewed'; readonly value: string }
  | { readonly state: 'faulted' | 'cancelled'; readonly error: unknown };

export type Changes = Pick<Commit, 'consumed' | 'restored' | 'snapshot' | 'creates' | 'sends'>;
export type NewEntry = Pick<Entry, 'kind' | 'name' | 'state'> & Partial<Omit<Entry, 'seq'>>;

/** Thrown through a run's driver when the run is no longer this engine's. */
export const LOST = Symbol('lost');

/** A run keeps its slot through a wait of up to this many milliseconds. */
const LINGER = 1_000;
/** A run that its code cannot replay is tried again after this long, in case another engine can. */
const PROBLEM_PAUSE = 60_000;

/** One engine's hold on one run, from its claim until it lets go: the inbox, the commits and the waits. */
export class Claim {
  inbox: Message[];
  /** The task that drives it, and that task's context. */
  task: TaskNode | undefined;
  ctx!: TaskContext;
  isLost = false;
  isReleased = false;
  /** Set if steps must fail with this instead of running. */
  takeoverError: Error | undefined;
  /** Called once, when the run has first got somewhere. */
  onProgress: (() => void) | undefined;
  private seen: number;
  private announced: number;
  private length: number;
  private serial = 0;
  private isWoken = false;
  private resume: (() => void) | undefined;

  constructor(
    readonly host: Host,
    readonly run: ClaimedRun,
  ) {
    this.inbox = run.inbox;
    this.seen = this.announced = run.mail;
    this.length = run.length;
  }

  /** Whether it must start nothing more. */
  get isLeaving(): boolean {
    return this.host.isClosing || this.ctx.cancelRequested;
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
    if (kill) this.task?.kill(reason);
    else this.task?.cancel(reason);
    this.wake();
  }

  /** Call this at the top of each round. It gives a promise only if there is mail to fetch. */
  refresh(): Promise<void> | undefined {
    if (this.isLost) throw LOST;
    this.isWoken = false;
    return this.announced > this.seen ? this.fetchMail() : undefined;
  }

  /** Brings the inbox up to date, with what has not been announced yet too. */
  async fetchMail(): Promise<void> {
    const { announced } = this;
    const messages = await this.withRetries(() => this.host.store.call('mail', { id: this.run.id, after: this.seen }));
    this.inbox = this.inbox.concat(messages);
    this.seen = Math.max(this.seen, announced, messages.at(-1)?.number ?? 0);
  }

  /** Numbers an entry. It must be in the next commit. */
  entry({
    kind,
    key = -1,
    name,
    state,
    value = null,
    detail = null,
    at = this.host.now(),
    since = at,
  }: NewEntry): Entry {
    return { seq: this.length++, kind, key, name, state, value, detail, since, at };
  }

  /** Resolves once the store has it all, however many tries that takes. */
  async commit(entries: Entry[], changes?: Changes, release?: Release): Promise<void> {
    const { id, epoch, seed } = this.run;
    const isProgress = release ? release.kind !== 'park' || !this.isLeaving : entries[0]?.kind !== 'takeover';
    const commit: Commit = {
      id,
      epoch,
      seed,
      serial: ++this.serial,
      entries,
      isProgress,
      ...changes,
      ...(release && { release }),
    };
    this.isReleased = !!release;
    if (!(await this.withRetries(() => this.host.store.call('commit', commit)))) throw LOST;
    this.host.committed(commit);
    if (this.isLost) throw LOST;
    const consumed = changes?.consumed;
    if (consumed?.length) this.inbox = this.inbox.filter(({ number }) => !consumed.includes(number));
    if (isProgress) this.onProgress?.();
  }

  /** Records that the run is being retried, and puts back the messages that it must receive again. */
  async takeRetry(retry: Message, restored: Message[]): Promise<Entry> {
    const consumed = this.inbox.filter(({ kind, number }) => kind !== 'message' && number <= retry.number);
    const entry = this.entry({ kind: 'retry', name: '', state: 'completed' });
    await this.commit([entry], { consumed: consumed.map(({ number }) => number), restored });
    this.inbox = [...this.inbox, ...restored].sort((a, b) => a.number - b.number);
    return entry;
  }

  /** Waits for news, or until `until`. With no work in progress, it may park the run instead, and then returns false. */
  async idle(until: number, isWorking: boolean): Promise<boolean> {
    const { host } = this;
    if (this.isWoken) return true;
    const wait = until - host.now();
    if (!isWorking && (this.isLeaving || wait > LINGER || !host.hasRoom)) {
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
  block(problem: unknown): Promise<void> {
    return this.park(this.host.now() + PROBLEM_PAUSE, encodeThrown(problem, this.host.maxValueSize));
  }

  finish(ending: Ending, entries: Entry[], changes?: Changes): Promise<void> {
    const { host, run } = this;
    if (ending.state === 'renewed')
      return this.commit([], changes, { kind: 'renew', input: ending.value, seed: host.token() });
    const state: FinalState = ending.state;
    const outcome = 'value' in ending ? ending.value : encodeThrown(ending.error, host.maxValueSize);
    const sends: Post[] = run.parent === null ? [] : [{ to: run.parent, kind: state, type: run.id, payload: outcome }];
    return this.commit(entries, { ...changes, sends }, { kind: 'finish', state, outcome });
  }

  private park(until: number, problem: string | null): Promise<void> {
    return this.commit([], undefined, {
      kind: 'park',
      until: until < Infinity ? until : null,
      seen: this.seen,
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
