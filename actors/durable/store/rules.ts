// The store's rules, for memory and SQLite. `postgres/functions/` has the same in SQL, so that a
// batch costs one round trip there. Change the two together: a property test compares their answers.

import type { TaskState } from '../../../core/index.js';
import { ActorRules } from './actor-rules.js';
import { type ActorPost, type DeadLetterFilter, type DeadLetterRow, isActor, type Posted } from './actor-store.js';
import { Gates } from './gates.js';
import { firstPage } from './pages.js';
import {
  type Answer,
  type Backlog,
  type Block,
  type ClaimedRun,
  type Commit,
  type Delivered,
  type Delivery,
  type Entry,
  FORMAT,
  isActive,
  keyOf,
  LARGEST_SYNC,
  type Lease,
  type Limit,
  type ListFilter,
  type Message,
  type NewRun,
  type Operations,
  type Origin,
  type Post,
  type Question,
  type Release,
  type RunRecord,
  type RunSummary,
  type SyncRequest,
  type SyncResult,
  type Tags,
} from './store.js';
import { type ClaimRow, Place, type Queue, type RunRow, type Tables } from './tables.js';

const accepts = (state: TaskState, { kind }: Post): boolean =>
  kind === 'retry' ? state === 'faulted' : isActive(state);

/** Whether the commit is for the run that has this seed, which may be the one that the commit itself gave it. */
const isFor = ({ seed, release }: Commit, stored: string): boolean =>
  (seed ?? stored) === stored || (release?.kind === 'renew' && release.seed === stored);

/** A lease of `Infinity` has no end to wait for. */
const endOf = (lease: number, now: number): number | null => (lease < Infinity ? now + lease : null);

function summaryOf(row: RunRow): RunSummary {
  const { id, workflow, version, state, parent, createdAt, endedAt } = row;
  return { id, workflow, version, state, parent, createdAt, endedAt, wakeAt: row.owner ? null : row.availableAt };
}

const rankOf = ({ state, priority }: RunRow): number => (state === 'pending' ? priority : 0);
const dueSince = ({ availableAt, ripeAt }: RunRow): number => availableAt ?? (ripeAt as number);
const byTurn = (a: RunRow, b: RunRow): number =>
  rankOf(b) - rankOf(a) || dueSince(a) - dueSince(b) || a.number - b.number;

const isIn = ({ workflow, version, parent }: RunRow, queue: Queue): boolean =>
  workflow === queue.workflow && version === queue.version && (parent !== null) === queue.isChild;

/** Whether it waits for its delay or its turn, which no message may cut short. */
const isHeldBack = ({ state, owner, place, availableAt }: RunRow, now: number): boolean =>
  state === 'pending' && !owner && (place === Place.Waiting || place === Place.Ranked || (availableAt ?? now) > now);

function queuesOf({ workflows, children, actors }: SyncRequest): Queue[] {
  const queueOf = (key: string, isChild: boolean): Queue => {
    const colon = key.indexOf(':');
    const workflow = key.slice(colon + 1);
    const actorVersion = isActor(workflow) ? (actors?.[workflow] ?? 0) : 0;
    return { workflow, version: Number(key.slice(0, colon)), isChild, actorVersion };
  };
  const asChildren = [...new Set([...workflows, ...children])];
  return [...workflows.map((key) => queueOf(key, false)), ...asChildren.map((key) => queueOf(key, true))];
}

export class Rules implements Operations {
  private readonly gates: Gates;
  private readonly actorRules: ActorRules;

  constructor(
    private readonly tables: Tables,
    private readonly now: () => number,
  ) {
    this.gates = new Gates(tables, now);
    this.actorRules = new ActorRules(tables, now, (post) => this.send(post));
  }

  create(run: NewRun): string | null {
    const { tables } = this;
    const known = tables.find(run.id);
    if (known) return known.workflow;
    const { delay = 0, priority = 0, timeout = null, tags, application } = run;
    const now = this.now();
    const ripeAt = now + delay;
    const place = priority !== 0 && delay === 0 && !application ? Place.Ranked : Place.None;
    const availableAt = application || place === Place.Ranked ? null : ripeAt;
    const row = tables.insert(run, now, { availableAt, ripeAt, priority, place, timeout, actorVersion: 0 });
    if (tags) tables.addTags(row, tags);
    if (application) this.gates.enqueue(row, run.workflow, application);
    return null;
  }

  send(post: Post): TaskState | null {
    const { tables } = this;
    const row = tables.find(post.to);
    if (!row || !accepts(row.state, post)) return row?.state ?? null;
    const { state, owner, availableAt } = row;
    const { kind, type, payload } = post;
    const [number, at] = [row.mail + 1, this.now()];
    const mustWait = isHeldBack(row, at);
    // It has run no code, so no engine need see to that.
    if (mustWait && kind === 'cancel') return this.kill({ id: row.id, outcome: payload as string });
    tables.addMessage(row, { number, at, kind, type, payload });
    tables.update(
      row,
      owner || mustWait ? { mail: number } : { mail: number, availableAt: Math.min(availableAt ?? at, at) },
    );
    if (kind === 'retry') {
      tables.update(row, { state: 'running', endedAt: null, place: Place.Retried, ripeAt: at, deadline: null });
      tables.setPayload(row, 'outcome', null);
    }
    return state;
  }

  deliver({ key, digest, ...post }: Delivery): Delivered {
    const row = this.tables.find(post.to);
    if (!row) return { status: 'refused', state: null, message: null };
    const { state } = row;
    const known = this.tables.receipt(row, key);
    if (known) return { status: known.digest === digest ? 'repeated' : 'mismatch', state, message: known.message };
    if (!isActive(state)) return { status: 'refused', state, message: null };
    const message = row.mail + 1;
    this.send(post);
    this.tables.addReceipt(row, { key, digest, message, threw: 0, value: null, expiresAt: null });
    return { status: 'stored', state, message };
  }

  answers(questions: readonly Question[]): Answer[] {
    const { tables } = this;
    function* settled(): Generator<Answer> {
      for (const { id, key } of questions) {
        const row = tables.find(id);
        const receipt = row && tables.receipt(row, key);
        const { threw = 0, value = null } = receipt ?? {};
        if (value !== null || !receipt || row?.endedAt !== null) yield { id, key, threw: threw === 1, value };
      }
    }
    return firstPage(settled());
  }

  progress({ id, from }: { id: string; from: number }): ReturnType<Operations['progress']> {
    const row = this.tables.find(id);
    return { state: row?.state ?? null, values: row ? firstPage(this.tables.progress(row, from)) : [] };
  }

  details(id: string): { tags: Tags; progress: string | null } {
    const { tables } = this;
    const row = tables.find(id);
    const [latest] = row ? tables.progress(row, Math.max(tables.countProgress(row) - 1, 0)) : [];
    return { tags: row ? tables.tags(row) : {}, progress: latest?.value ?? null };
  }

  declare(limits: readonly { workflow: string; limit: Limit | null }[]): null {
    for (const { workflow, limit } of limits) this.gates.declare(workflow, limit);
    return null;
  }

  backlogs(keys: number): Backlog[] {
    return this.gates.backlogs(keys);
  }

  post(post: ActorPost): Posted {
    return this.actorRules.post(post);
  }

  actors({ after, before, limit }: { after: string; before: string; limit: number }): string[] {
    return this.tables.actors.idsBetween(after, before, limit);
  }

  waiting(id: string): number {
    return this.actorRules.waiting(id);
  }

  deadLetters(filter: DeadLetterFilter): DeadLetterRow[] {
    return this.actorRules.deadLetters(filter);
  }

  settleLetter({ number, posts }: { number: number; posts: boolean }): boolean {
    return this.actorRules.settleLetter(number, posts);
  }

  kill({ id, outcome }: { id: string; outcome: string }): TaskState | null {
    const { tables } = this;
    const root = tables.find(id);
    if (!root || !isActive(root.state)) return root?.state ?? null;
    const { state } = root;
    const rows = [root];
    for (const row of rows) {
      tables.update(row, { epoch: row.epoch + 1, problem: null });
      this.release(row.id, row, { kind: 'finish', state: 'cancelled', outcome });
      // An older run is the child of a pruned one that had the same id.
      for (const child of tables.childrenOf(row.id))
        if (isActive(child.state) && child.createdAt >= row.createdAt) rows.push(child);
    }
    if (root.parent !== null) this.send({ to: root.parent, kind: 'cancelled', type: id, payload: outcome });
    return state;
  }

  block({ id, epoch, problem, until }: Block): null {
    const row = this.tables.find(id);
    if (row?.epoch === epoch && !row.owner && row.endedAt === null)
      this.tables.update(row, { problem, availableAt: until });
    return null;
  }

  commit(commit: Commit): boolean {
    const { tables } = this;
    const { id, epoch, serial, entries, isProgress, consumed, restored, snapshot, creates, sends, release } = commit;
    const row = tables.findClaim(id);
    if (row?.epoch !== epoch || !isFor(commit, row.seed)) return false;
    if (row.serial === serial) return true;
    if (!row.owner || (serial >= 0 && serial < row.serial)) return false;
    tables.update(row, isProgress ? { serial, takeovers: 0, isPassed: 0 } : { serial });
    for (const entry of entries) tables.addEntry(row, entry);
    for (const number of consumed ?? []) tables.removeMessage(row, number);
    for (const message of restored ?? []) tables.addMessage(row, message);
    if (snapshot !== undefined) tables.setPayload(row, 'snapshot', snapshot);
    for (const reply of commit.replies ?? [])
      tables.answer(row, reply, reply.keep === undefined ? null : this.now() + reply.keep);
    for (const value of commit.progress ?? []) tables.addProgress(row, value);
    this.actorRules.commit(id, row, commit);
    for (const run of creates ?? []) {
      const other = this.create(run);
      if (other !== null && (run.parent !== null || other !== run.workflow))
        this.send({ to: id, kind: 'conflict', type: run.id, payload: null });
    }
    for (const post of sends ?? []) {
      const isTaken = isActive(this.send(post) as TaskState);
      if (!isTaken && post.kind === 'message')
        this.send({ to: id, kind: 'faulted', type: post.to, payload: post.type });
    }
    for (const post of commit.posts ?? []) this.post(post);
    // Read again if those may have sent it mail.
    const hasSent = creates?.length || sends?.length || commit.posts?.length;
    if (release) this.release(id, hasSent ? (tables.findClaim(id) as ClaimRow) : row, release);
    return true;
  }

  sync(request: SyncRequest): SyncResult {
    const { tables } = this;
    const { owner, limit } = request;
    const now = this.now();
    const queues = queuesOf(request);
    const sweepAt = request.actors ? this.actorRules.sweep(now) : null;
    const own = queues.length > 0 ? tables.heldBy(owner) : [];
    const held = own.map(({ id, epoch, mail }): SyncResult['held'][number] => [id, epoch, mail]);
    const due = limit > 0 ? queues.flatMap((queue) => tables.due(queue, owner, now, limit)) : [];
    // A client asks for no queue, and may be reading a file of format 1.
    if (limit > 0 && queues.length > 0 && tables.hasRanked())
      due.push(...queues.flatMap((queue) => tables.ranked(queue, limit)));
    const claims: ClaimedRun[] = [];
    let size = 0;
    for (const row of due.sort(byTurn)) {
      if (claims.length === limit) break;
      if (size > LARGEST_SYNC) return { now, claims, held, next: now };
      const next = row.place === Place.Waiting ? this.gates.admit(row, now) : undefined;
      if (next && (next.availableAt ?? Infinity) <= now && queues.some((queue) => isIn(next, queue))) due.push(next);
      const run = this.claim(row, request, now);
      claims.push(run);
      size += run.input.length + (run.snapshot?.length ?? 0);
    }
    const times = claims.length < limit ? queues.flatMap((queue) => tables.nextDue(queue, owner, now) ?? []) : [];
    if (sweepAt !== null) times.push(sweepAt);
    return { now, claims, held, next: times.length > 0 ? Math.min(...times) : null };
  }

  renew({ owner, lease }: Lease): null {
    const availableAt = endOf(lease, this.now());
    for (const row of this.tables.heldBy(owner)) this.tables.update(row, { availableAt });
    return null;
  }

  /** Takes an owner's runs from it at once, as the lapse of its leases and the next claim would. */
  evict(owner: string): void {
    for (const row of this.tables.heldBy(owner))
      this.tables.update(row, { owner: null, takeovers: row.takeovers + 1, availableAt: this.now() });
  }

  mail({ id, after }: { id: string; after: number }): Message[] {
    const row = this.tables.find(id);
    return row ? firstPage(this.tables.messages(row, after)) : [];
  }

  get(ids: readonly string[]): RunRecord[] {
    return ids.flatMap((id) => {
      const row = this.tables.find(id);
      return row ? { ...summaryOf(row), ...this.tables.payloads(row), problem: row.problem } : [];
    });
  }

  origin(id: string): Origin | null {
    const row = this.tables.find(id);
    if (!row || row.endedAt !== null) return null;
    return { seed: row.seed, format: row.format, startedAt: row.startedAt, freshFor: row.isPassed ? null : row.build };
  }

  settled(ids: readonly string[]): string[] {
    return ids.filter((id) => {
      const row = this.tables.find(id);
      return !row || row.endedAt !== null || row.problem !== null;
    });
  }

  list(filter: ListFilter): RunSummary[] {
    return this.tables.list(filter).map(summaryOf);
  }

  history({ id, from }: { id: string; from: number }): Entry[] {
    const row = this.tables.find(id);
    return row ? firstPage(this.tables.entries(row, from)) : [];
  }

  prune({ age, limit }: { age: number; limit: number }): number {
    const old = this.tables.endedBy(this.now() - age, limit);
    for (const row of old) this.tables.delete(row);
    return old.length;
  }

  unblock(workflows: readonly string[]): null {
    for (const row of this.tables.withProblem()) {
      if (workflows.includes(keyOf(row.workflow, row.version)))
        this.tables.update(row, { problem: null, availableAt: this.now() });
    }
    return null;
  }

  cursor(name: string): number {
    if (this.tables.cursor(name) === undefined) this.tables.setCursor(name, this.now());
    return this.tables.cursor(name) as number;
  }

  tick({ name, at, run }: { name: string; at: number; run: NewRun }): boolean {
    if (this.cursor(name) >= at) return false;
    this.tables.setCursor(name, at);
    this.create(run);
    return true;
  }

  private claim(row: RunRow, { owner, lease, limited, build = '' }: SyncRequest, now: number): ClaimedRun {
    const { tables } = this;
    const { id, workflow, version, seed, parent, trace, mail, format } = row;
    const isStarting = row.state === 'pending' || row.place === Place.Retried;
    const needsPlace = isStarting && row.gate === null && !!limited?.includes(keyOf(workflow, version));
    const isFresh = row.startedAt === null || (row.isPassed === 0 && row.build === build);
    const waited = isStarting && !needsPlace ? now - (row.ripeAt ?? row.createdAt) : null;
    const [epoch, takeovers] = [row.epoch + 1, row.takeovers + (row.owner ? 1 : 0)];
    const taken = { owner, epoch, takeovers, availableAt: endOf(lease, now), serial: 0, problem: null };
    const place = row.gate === null ? Place.None : row.place;
    const deadline = needsPlace || row.timeout === null ? null : (row.deadline ?? now + row.timeout);
    const startedAt = row.startedAt ?? now;
    if (needsPlace) tables.update(row, { ...taken, place, state: 'pending' });
    else
      tables.update(row, { ...taken, place, state: 'running', startedAt, deadline, build, isPassed: isFresh ? 0 : 1 });
    const { input, snapshot } = tables.payloads(row);
    const run = {
      id,
      workflow,
      version,
      input,
      seed,
      parent,
      trace,
      format,
      epoch,
      startedAt,
      takeovers,
      snapshot,
      mail,
    };
    return { ...run, length: tables.countEntries(row), deadline, needsPlace, isFresh, waited };
  }

  private release(id: string, row: ClaimRow, release: Release): void {
    const { tables } = this;
    const now = this.now();
    if (release.kind === 'park') {
      const availableAt = row.mail > release.seen ? now : release.until;
      // With a negative serial, nobody has driven it.
      tables.update(row, {
        owner: null,
        problem: release.problem,
        availableAt,
        ...(row.serial > 0 && { isPassed: 1 }),
      });
      if (isActor(id)) this.actorRules.parked(id, row);
    } else if (release.kind === 'finish') {
      if (row.gate !== null) this.gates.leave(tables.find(id) as RunRow);
      tables.update(row, { owner: null, availableAt: null, state: release.state, endedAt: now, place: Place.None });
      tables.setPayload(row, 'outcome', release.outcome);
    } else if (release.kind === 'queue') this.queue(tables.find(id) as RunRow, release);
    else {
      tables.update(row, { owner: null, availableAt: now, startedAt: null, seed: release.seed, format: FORMAT });
      tables.setPayload(row, 'input', release.input);
      tables.clearEntries(row);
    }
  }

  private queue(row: RunRow, release: Extract<Release, { kind: 'queue' }>): void {
    const { id, parent, workflow } = row;
    const { seen, refusal } = release;
    const cancel = [...this.tables.messages(row, seen)].find(({ kind }) => kind === 'cancel');
    if (cancel) this.kill({ id, outcome: cancel.payload as string });
    else if (parent !== null && refusal !== null && this.gates.wouldDeadlock(row, release)) {
      this.release(id, row, { kind: 'finish', state: 'faulted', outcome: refusal });
      this.send({ to: parent, kind: 'faulted', type: id, payload: refusal });
    } else {
      this.tables.update(row, { owner: null });
      this.gates.enqueue(row, workflow, release);
    }
  }
}
