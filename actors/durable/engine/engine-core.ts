import {
  backoffDelay,
  ClosedError,
  createShadowScope,
  createTaskSource,
  Flag,
  NondeterminismError,
  type Runtime,
  type ScopeNode,
  type Task,
  type TaskContext,
  type TaskNode,
  type TaskState,
  warnOnce,
} from '../../../core/index.js';
import { type ActorPost, type Posted, workflowOf } from '../store/actor-store.js';
import { isServer, readLocation } from '../store/location.js';
import { isMemory, MemoryStore } from '../store/memory/memory-store.js';
import type { News } from '../store/news.js';
import { Transactions } from '../store/postgres/transactions.js';
import { type Block, type Call, type Commit, mayEndOthers, type Post, type Store } from '../store/store.js';
import { ThreadStore } from '../store/thread-store.js';
import { Asks } from './asks.js';
import type { Claim } from './claim.js';
import { Claimer, type ClaimerHost } from './claimer.js';
import type { Definition } from './definition.js';
import { Narration } from './narration.js';
import { openStoresOf } from './open-stores.js';
import { Followers } from './progress.js';
import { Results, unknownRun } from './results.js';
import { RunReport } from './run-report.js';
import type { Ticker } from './schedule.js';

/** An engine's options, checked and with the defaults filled in. */
export interface Settings {
  readonly store: string;
  readonly create: boolean;
  readonly workflows: readonly Definition[];
  readonly actors: readonly Definition[];
  readonly tickers: readonly Ticker[];
  readonly lease: number;
  readonly concurrency: number;
  readonly cache: number;
  readonly maxValueSize: number;
  readonly grace: number;
}

const STORE_BACKOFF = { initial: 50, max: 2_000 };

function asHousekeeping<T>(task: Task<T>): Task<T> {
  (task as TaskNode<T>).flags |= Flag.Housekeeping;
  return task;
}

/** An engine's life: it opens the store, serves runs until it is closed or cancelled, and hands them back. */
export class EngineCore implements ClaimerHost {
  readonly runtime: Runtime;
  readonly shadow: Runtime;
  readonly store: Store;
  readonly transactions: Transactions | undefined;
  readonly results: Results;
  readonly asks: Asks;
  readonly followers: Followers;
  readonly report: RunReport | undefined;
  readonly narration: Narration | undefined;
  readonly lease: number;
  readonly concurrency: number;
  readonly cacheSize: number;
  readonly maxValueSize: number;
  readonly task: Task<void>;
  /** Resolves once it serves. If it cannot open, `task` faults instead. */
  readonly opened: Promise<void>;
  isClosing = false;
  private claimer: Claimer | undefined;
  private requestClose: (() => void) | undefined;
  /** The store's clock minus ours. */
  private offset: number;
  private isFailing = false;
  private keyPrefix: string | undefined;
  private keys = 0;
  private readonly pauses = new Set<() => void>();

  constructor(
    scope: ScopeNode,
    readonly settings: Settings,
  ) {
    this.runtime = scope.runtime;
    this.offset = scope.runtime.probe?.epoch ?? 0;
    this.shadow = createShadowScope(scope.runtime).runtime;
    ({
      lease: this.lease,
      concurrency: this.concurrency,
      cache: this.cacheSize,
      maxValueSize: this.maxValueSize,
    } = settings);
    this.store = this.openStore(scope, settings.store);
    const isOnServer = !isMemory(settings.store) && isServer(settings.store);
    this.transactions = isOnServer ? new Transactions(readLocation(settings.store, 'store')) : undefined;
    const backOff = this.backOff.bind(this);
    this.results = new Results(this.store, backOff);
    this.asks = new Asks(this.store, this.runtime, backOff);
    this.followers = new Followers(this.store, backOff);
    let open: () => void;
    this.opened = new Promise((resolve) => (open = resolve));
    // Its steps have the grace. It must itself live to hand their runs back.
    this.task = asHousekeeping(
      scope.run((ctx) => this.serve(ctx, open), { name: 'engine', daemon: true, grace: Infinity }),
    );
    const { probe } = this.runtime;
    if (!probe) return;
    const store = this.store as MemoryStore;
    this.report = RunReport.of(store, probe, () => this.now());
    this.narration = probe.narrator && new Narration(probe.narrator, this.task, () => this.now());
    store.onPerformed = this.narration?.performed;
  }

  get hasRoom(): boolean {
    return (this.claimer?.room ?? 0) > 0;
  }

  now(): number {
    return this.runtime.clock.now() + this.offset;
  }

  /** Moves our idea of the store's clock no more than it must, so that a slow answer does not shift it. */
  setClock(time: number, sentAt: number, answeredAt: number): void {
    // The store's clock may count in whole milliseconds.
    this.offset = Math.min(Math.max(this.offset, time - answeredAt), time + 1 - sentAt);
  }

  /** 128 random bits. They come through the port, so that a simulation repeats them. */
  token(): string {
    const word = (): string =>
      Math.floor(this.runtime.random() * 2 ** 32)
        .toString(16)
        .padStart(8, '0');
    return word() + word() + word() + word();
  }

  /** A key that no other message has. They rise, so that a store's index of them grows at one end. */
  newKey(): string {
    this.keyPrefix ??= this.token();
    return this.keyPrefix + (this.keys++).toString(36).padStart(8, '0');
  }

  backOff(error: unknown, failures: number): Promise<void> {
    if (!this.isFailing) this.runtime.events.report(error, this.task);
    this.isFailing = true;
    return new Promise((resolve) => {
      const resume = (): void => {
        deadline.cancel();
        this.pauses.delete(resume);
        resolve();
      };
      const deadline = this.runtime.clock.after(backoffDelay(STORE_BACKOFF, failures, this.runtime.random), resume);
      this.pauses.add(resume);
    });
  }

  committed(commit: Commit): void {
    this.isFailing = false;
    this.results.committed(commit);
    this.asks.committed(commit);
    if (commit.progress?.length || commit.release?.kind === 'finish') this.followers.wake(commit.id);
    if (mayEndOthers(commit)) this.look();
    if (commit.release?.kind === 'finish') this.report?.forget(commit.id);
    if (commit.creates?.length || commit.sends?.length || commit.posts?.length) this.claimer?.kick();
  }

  setIdle(claim: Claim, isIdle: boolean): void {
    this.claimer?.setIdle(claim, isIdle);
  }

  recheck(): void {
    this.claimer?.kick();
  }

  warnIfUnlisted(option: 'actors' | 'workflows', { name, version }: { name: string; version: number }): void {
    const stored = option === 'actors' ? workflowOf(name) : name;
    // Version 0 is an actor that was given by name, as one that is meant to be elsewhere.
    if (version === 0 || this.settings[option].some((listed) => listed.name === stored)) return;
    warnOnce(
      option === 'actors'
        ? `The engine was not opened with the actor "${name}", so only another can handle its messages. Add it to "actors"; for a client, with concurrency: 0.`
        : `An actor has started the workflow "${name}", which its engine was not opened with, so only another can run it. Add it to "workflows".`,
    );
  }

  block(block: Block): void {
    // If this fails, the run's next replay finds the problem again.
    if (!this.isClosing)
      this.call('block', block).then(
        () => this.look(),
        () => {},
      );
  }

  /** Gives the state that the run was in. */
  async kill(id: string, outcome: string): Promise<TaskState> {
    const state = await this.call('kill', { id, outcome });
    if (state === null) throw unknownRun(id);
    this.look();
    return state;
  }

  mustBeOpen(): void {
    if (this.isClosing) throw new ClosedError('The engine is closed. Open another on the same store.');
  }

  /** A call of the user's. */
  readonly call: Store['call'] = async (name, argument) => {
    this.mustBeOpen();
    this.narration?.asked([name, argument] as Call);
    const result = this.store.call(name, argument);
    if (name === 'create' || name === 'send' || name === 'deliver' || name === 'kill' || name === 'settleLetter')
      this.claimer?.kick();
    return result;
  };

  /** Gives the state that the run was in. */
  async post(post: Post): Promise<TaskState> {
    const state = await this.call('send', post);
    if (state === null) throw unknownRun(post.to);
    // A run that waits for its turn has been ended by the store.
    if (post.kind === 'cancel' && state === 'pending') this.look();
    return state;
  }

  /** Stores a message for an actor. One that is in memory here gets it at once. */
  async postToActor(post: ActorPost): Promise<Posted> {
    const { to, kind, type, payload, delay } = post;
    const { claimer } = this;
    const isHere = !delay && claimer?.holds(to);
    const posting = this.call('post', post);
    // In the same batch, so that it is claimed with no further commit.
    if (!isHere) claimer?.kick();
    const posted = await posting;
    const { status, message: number, at } = posted;
    if (status === 'stored' && number !== null) claimer?.posted(to, { number, at, kind, type, payload });
    if (isHere && !claimer?.holds(to)) claimer?.kick();
    return posted;
  }

  crash(): void {
    if (!(this.store instanceof MemoryStore))
      throw new TypeError("crash() is for an engine on a ':memory:' store. Kill the process of any other.");
    this.mustBeOpen();
    this.store.evict((this.claimer as Claimer).owner);
    this.claimer?.crash();
  }

  async close(): Promise<void> {
    this.isClosing = true;
    this.requestClose?.();
    await this.task.wait();
  }

  /** The runs with those marks, or with none any run, may have changed without a commit of ours. */
  private look(marks?: ReadonlySet<number>): void {
    this.results.look(marks);
    this.asks.look(marks);
    this.followers.look(marks);
  }

  private openStore(scope: ScopeNode, location: string): Store {
    const onChange = (hasLapsed?: boolean, news?: News): void => {
      if (hasLapsed) this.claimer?.lapse();
      if (!news || this.claimer?.isConcernedBy(news)) this.claimer?.kick();
      if (!news || news.marks.length > 0) this.look(news && new Set(news.marks));
    };
    if (isMemory(location)) return new MemoryStore(this.runtime, location, onChange);
    if (this.runtime.probe)
      throw new NondeterminismError("A simulation cannot schedule real I/O. Open the engine with store: ':memory:'.");
    return new ThreadStore(scope, location, this.settings.create, onChange);
  }

  private async serve(ctx: TaskContext, open: () => void): Promise<void> {
    const { store, settings } = this;
    const closing = createTaskSource(ctx, { name: 'close of the engine' });
    asHousekeeping(closing.task);
    const claimer = new Claimer(this, ctx, [...settings.workflows, ...settings.actors]);
    this.report?.engines.push(claimer);
    this.requestClose = closing.complete;
    ctx.signal.addEventListener('abort', () => (this.isClosing = true));
    let forget: (() => void) | undefined;
    try {
      await claimer.sync(0);
      if (claimer.listed.size > 0)
        await Promise.all([store.call('unblock', [...claimer.listed.keys()]), store.call('declare', claimer.limits)]);
      const cursors = await Promise.all(settings.tickers.map(({ name }) => store.call('cursor', name)));
      const tickers = settings.tickers.map((ticker, index) =>
        ctx.run((inner) => ticker.keep(inner, this, cursors[index] as number, claimer.kick), {
          name: `schedule ${ticker.name}`,
          daemon: true,
        }),
      );
      tickers.forEach(asHousekeeping);
      this.claimer = claimer;
      claimer.kick();
      forget = this.runtime.probe?.crashable(`engine#${this.task.id}`, () => this.crash());
      openStoresOf(this.runtime).set(store, settings.store);
      open();
      await closing.task.wait();
      forget?.();
      store.hurry?.();
      for (const ticker of tickers) ticker.cancel();
      await claimer.stop(settings.grace);
    } finally {
      this.isClosing = true;
      openStoresOf(this.runtime).delete(store);
      closing.complete();
      this.results.close(new ClosedError('The engine closed before the run ended. The run is kept.'));
      this.asks.close();
      this.followers.close();
      this.transactions?.close();
      for (const resume of this.pauses) resume();
      await store.close();
    }
    ctx.throwIfCancelled();
  }
}
