import { type Deadline, Flag, scopeNode, type TaskContext, type TaskNode } from '../../../core/index.js';
import { decodeLeniently } from '../../encoding/values.js';
import { isActor, titleOf } from '../store/actor-store.js';
import type { News } from '../store/news.js';
import { type ClaimedRun, keyOf, type Message, type RunSummary, type SyncResult } from '../store/store.js';
import { type CachedRun, RunCache } from './cache.js';
import { Claim, type Host, LOST } from './claim.js';
import { buildOf, catalog, type Definition, limitsOf } from './definition.js';
import { Inbox } from './inbox.js';
import { Quarantine } from './quarantine.js';

/** What a claimer needs of its engine. */
export interface ClaimerHost extends Host {
  readonly concurrency: number;
  readonly cacheSize: number;
  /** The store's clock read `time` between those two moments of ours. */
  setClock(time: number, sentAt: number, answeredAt: number): void;
}

/** The most runs in one claim, so that it does not hold up the commits of others. */
const LARGEST_CLAIM = 256;

/** Claims the runs that are due, and gives each a task. It keeps the engine's view in step with the store's. */
export class Claimer {
  owner: string;
  /** The workflows that the engine was opened with, and those that its runs have started as children. */
  readonly listed: Map<string, Definition>;
  private readonly learned = new Map<string, Definition>();
  private readonly active = new Map<string, Claim>();
  /** Those of them that only wait for more mail, the longest first. */
  private readonly idle = new Set<Claim>();
  private readonly actors: Record<string, number> | undefined;
  private readonly cache: RunCache;
  private readonly build: string;
  private quarantine: Quarantine;
  private syncing: Promise<void> | undefined;
  private isStale = false;
  private isStopped = false;
  private alarm: Deadline | undefined;

  constructor(
    private readonly host: ClaimerHost,
    private readonly ctx: TaskContext,
    workflows: readonly Definition[],
  ) {
    this.owner = host.token();
    this.listed = new Map(host.concurrency > 0 ? workflows.map((definition) => [definition.key, definition]) : []);
    this.build = buildOf(this.definitions);
    const actors = [...this.listed.values()].flatMap(({ name, actor }) =>
      actor ? [[name, actor.version] as const] : [],
    );
    this.actors = actors.length > 0 ? Object.fromEntries(actors) : undefined;
    this.cache = new RunCache(host.cacheSize, host.runtime);
    this.quarantine = new Quarantine(host.runtime, host.lease);
  }

  get room(): number {
    return this.host.concurrency - this.active.size + this.idle.size;
  }

  setIdle(claim: Claim, isIdle: boolean): void {
    const { idle } = this;
    if (!isIdle) {
      idle.delete(claim);
      return;
    }
    if (this.room <= 0) this.kick();
    idle.add(claim);
    if (idle.size <= this.host.cacheSize) return;
    const oldest = idle.values().next().value as Claim;
    idle.delete(oldest);
    oldest.isEvicted = true;
    oldest.wake();
  }

  /** Whether it holds that run, and is not letting go of it. */
  holds(id: string): boolean {
    const claim = this.active.get(id);
    return !!claim && !claim.isReleased && !claim.isLost;
  }

  /** This engine has stored a message. */
  posted(id: string, message: Message): void {
    const claim = this.holds(id) ? this.active.get(id) : undefined;
    claim?.onMessage?.(message);
    claim?.announce(message.number);
  }

  /** The limits that the store is to have. A workflow that only happens to be defined in this process loses none. */
  get limits(): ReturnType<typeof limitsOf> {
    return limitsOf(this.definitions.filter(({ key, limiter }) => limiter || this.listed.has(key)));
  }

  /** All that it may claim. */
  private get definitions(): Definition[] {
    return this.listed.size > 0 ? [...new Map([...catalog, ...this.learned, ...this.listed]).values()] : [];
  }

  /** Whether it would claim that run, if it were due. */
  accepts({ workflow, version, parent }: RunSummary): boolean {
    const key = keyOf(workflow, version);
    return (
      !this.host.isClosing && (this.listed.has(key) || (parent !== null && this.listed.size > 0 && catalog.has(key)))
    );
  }

  /** Whether a look at the store could find it anything. With no room, it looks anyway when some is made. */
  isConcernedBy({ workflows, children, owners }: News): boolean {
    const isWanted = (names: readonly string[], { name }: Definition): boolean =>
      // An actor's delayed post needs an alarm, and may be for one that is here already.
      names.includes(name) && (this.room > 0 || isActor(name));
    return (
      owners.includes(this.owner) ||
      [...this.listed.values()].some((definition) => isWanted(workflows, definition)) ||
      (children.length > 0 && this.definitions.some((definition) => isWanted(children, definition)))
    );
  }

  /** Looks at the store again, once more if it is looking now. */
  readonly kick = (): void => {
    this.isStale = true;
    if (!this.isStopped) this.syncing ??= this.keepSyncing();
  };

  async sync(limit: number): Promise<void> {
    const { host, owner, listed } = this;
    const { clock } = host.runtime;
    const children = listed.size > 0 ? [...catalog.keys()] : [];
    const sentAt = clock.now();
    const result = await host.store.call('sync', {
      owner,
      lease: host.lease,
      workflows: [...listed.keys()],
      children,
      limited: [...listed.keys(), ...children].filter((key) => this.definitionOf(key).limiter),
      build: this.build,
      actors: this.actors,
      limit,
    });
    host.setClock(result.now, sentAt, clock.now());
    // A run that has just been parked may come back in the same answer. Its driver gets to the cache first.
    if (result.claims.some(({ id }) => this.active.get(id)?.isWaiting))
      await new Promise<void>((resolve) => host.runtime.scheduler.drained(resolve));
    if (owner === this.owner) await this.reconcile(result, sentAt);
  }

  /** Aborts every run's steps. Those that turn out to be still ours are handed back, and claimed afresh. */
  lapse(): void {
    for (const claim of [...this.active.values()]) claim.lose('its lease could not be renewed.', false);
  }

  /** Forgets every run at once, as the death of the process would. */
  crash(): void {
    this.owner = this.host.token();
    for (const claim of [...this.active.values()]) claim.lose('its engine crashed.', true);
    this.active.clear();
    this.idle.clear();
    this.cache.clear();
    this.quarantine = new Quarantine(this.host.runtime, this.host.lease);
    this.kick();
  }

  /** Hands every run back: at once if it is not in a step, else when that has ended or has had `grace` to. */
  async stop(grace: number): Promise<void> {
    const tasks = [...this.active.values()].map((claim) => claim.task as TaskNode);
    const deadline = this.host.runtime.clock.after(grace, () => {
      for (const task of tasks) task.cancel('its engine is closing.');
    });
    for (const claim of this.active.values()) claim.wake();
    await Promise.all(tasks.map((task) => task.wait()));
    deadline.cancel();
    this.isStopped = true;
    this.cache.clear();
    this.alarm?.cancel();
    await this.syncing;
    // If this fails, the leases lapse by themselves.
    await this.sync(0).catch(() => {});
  }

  private async keepSyncing(): Promise<void> {
    const { host } = this;
    // After the caller's own calls, and as one look for all that happens in this turn.
    await new Promise<void>((resolve) => host.runtime.scheduler.drained(resolve));
    for (let failures = 1; this.isStale && !this.isStopped; ) {
      this.isStale = false;
      try {
        await this.sync(host.isClosing ? 0 : Math.min(Math.max(this.room, 0), LARGEST_CLAIM));
        failures = 1;
      } catch (error) {
        this.isStale = !host.isClosing;
        if (this.isStale) await host.backOff(error, failures++);
      }
    }
    this.syncing = undefined;
  }

  private async reconcile({ claims, held, next }: SyncResult, sentAt: number): Promise<void> {
    const { host, active } = this;
    const confirmed = new Set<Claim>();
    // Runs that are ours with nobody to drive them: the answer to their claim was lost, or the engine is closing.
    const orphans: { id: string; epoch: number }[] = host.isClosing ? [...claims] : [];
    for (const [id, epoch, mail] of held) {
      const claim = active.get(id);
      if (claim?.run.epoch === epoch) confirmed.add(claim);
      else orphans.push({ id, epoch });
      claim?.announce(mail);
    }
    for (const claim of active.values()) {
      if (confirmed.has(claim)) claim.vouch(sentAt);
      else if (!claim.isReleased) claim.lose('another engine has taken its run over.', false);
    }
    if (!host.isClosing) for (const run of claims) this.begin(run, sentAt);
    this.isStale ||= claims.length === LARGEST_CLAIM;
    this.alarm?.cancel();
    if (next !== null && !host.isClosing && this.listed.size > 0)
      this.alarm = host.runtime.clock.after(Math.max(next - host.now(), 0), this.kick);
    const release = { kind: 'park', until: host.now(), seen: 0, problem: null } as const;
    await Promise.all(
      orphans.map(({ id, epoch }) =>
        host.store.call('commit', { id, epoch, serial: -1, entries: [], isProgress: false, release }),
      ),
    );
    this.isStale ||= orphans.length > 0;
  }

  private definitionOf(key: string): Definition {
    return (this.listed.get(key) ?? this.learned.get(key) ?? catalog.get(key)) as Definition;
  }

  private begin(run: ClaimedRun, sentAt: number): void {
    const { id, workflow, version } = run;
    const definition = this.definitionOf(keyOf(workflow, version));
    const { quarantine } = this;
    const cached = this.cache.take(run);
    const claim = new Claim(this.host, run, cached?.inbox ?? new Inbox(), quarantine, sentAt, isActor(id));
    this.active.set(id, claim);
    quarantine.expect(claim);
    // Its steps have the grace. It must itself live to hand the run back.
    const options = { name: isActor(id) ? titleOf(id) : `${workflow} ${id}`, daemon: true, grace: Infinity };
    claim.task = this.ctx.run((ctx) => this.drive(claim, definition, cached, ctx), options) as TaskNode;
    claim.task.flags |= Flag.Housekeeping;
    const taskEnded = (): void => {
      quarantine.clear(claim);
      this.idle.delete(claim);
      if (this.active.get(id) === claim) this.active.delete(id);
      this.kick();
    };
    claim.task.watch({ taskEnded });
  }

  private async drive(
    claim: Claim,
    definition: Definition,
    cached: CachedRun | undefined,
    ctx: TaskContext,
  ): Promise<void> {
    claim.ctx = ctx;
    const { run, inbox } = claim;
    try {
      await claim.load(!cached && run.snapshot === null && !run.needsPlace);
      const isNew = (run.waited !== null || run.needsPlace) && run.length === 0 && run.snapshot === null;
      const cancel = isNew && !inbox.first('retry') && inbox.first('cancel');
      // Like a task, a run that is cancelled before it has begun never runs its body.
      if (cancel) await claim.finish({ state: 'cancelled', error: decodeLeniently(cancel.payload) }, []);
      else if (run.needsPlace) await definition.limiter?.apply(claim);
      else if (await this.quarantine.admit(claim)) {
        if (run.waited !== null) this.host.runtime.telemetry?.runStarted(run.workflow, run.waited);
        const driver = cached?.driver ?? definition.createDriver(claim, this.learn);
        await (cached ? driver.resume?.(claim) : driver.drive());
        if (claim.isWaiting && driver.isResumable) this.cache.keep({ run, driver, inbox });
      }
    } catch (error) {
      if (error !== LOST && !ctx.cancelRequested) await claim.block(error).catch(() => {});
    } finally {
      if (scopeNode(ctx).children().length > 0)
        scopeNode(ctx).cancelScope('its engine no longer holds the run.', false);
    }
  }

  private readonly learn = (child: Definition): void => void this.learned.set(child.key, child);
}
