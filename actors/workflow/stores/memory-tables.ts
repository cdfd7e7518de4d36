import { type Clock, NOWHERE, OrderedQueue, type QueueEntry, type TaskState } from '../../../core/index.js';
import {
  accepts,
  type Claim,
  type Commit,
  type Entry,
  isFor,
  keyOf,
  type ListFilter,
  type Message,
  type NewRun,
  type Operations,
  type Parting,
  type Post,
  type RunRecord,
  type RunSummary,
  type SyncRequest,
  type SyncResult,
} from './store.js';

class Row implements QueueEntry<Row> {
  place = NOWHERE;
  ahead: Row | undefined;
  behind: Row | undefined;
  state: TaskState = 'pending';
  availableAt: number | null = null;
  owner: string | null = null;
  epoch = 0;
  serial = 0;
  takeovers = 0;
  mail = 0;
  startedAt: number | null = null;
  endedAt: number | null = null;
  outcome: string | null = null;
  problem: string | null = null;
  snapshot: string | null = null;
  history: Entry[] = [];
  inbox: Message[] = [];

  constructor(
    public run: NewRun,
    readonly createdAt: number,
    readonly order: number,
  ) {}

  get summary(): RunSummary {
    const { run, state, createdAt, endedAt } = this;
    const { id, workflow, version, parent } = run;
    return { id, workflow, version, state, parent, createdAt, endedAt, wakeAt: this.availableAt };
  }
}

const isDueBefore = (a: Row, b: Row): boolean =>
  a.availableAt === b.availableAt ? a.order < b.order : (a.availableAt as number) < (b.availableAt as number);
const isNewer = (a: NonNullable<ListFilter['after']>, b: NonNullable<ListFilter['after']>): boolean =>
  a.createdAt === b.createdAt ? a.id > b.id : a.createdAt > b.createdAt;

/** Runs in memory. Its owners share its process, so a lease lasts until `evict`, and needs no timer. */
export class MemoryTables implements Operations {
  private readonly rows = new Map<string, Row>();
  private readonly waiting = new OrderedQueue<Row>(isDueBefore);
  private readonly held = new Set<Row>();
  private readonly cursors = new Map<string, number>();
  private lastOrder = 0;

  constructor(private readonly clock: Clock) {}

  create(run: NewRun): string | null {
    const known = this.rows.get(run.id);
    if (known) return known.run.workflow;
    const row = new Row(run, this.clock.now(), this.lastOrder++);
    this.rows.set(run.id, row);
    this.dueAt(row, row.createdAt);
    return null;
  }

  send(post: Post): TaskState | null {
    const row = this.rows.get(post.to);
    const state = row?.state ?? null;
    if (!row || !accepts(row.state, post)) return state;
    const { kind, type, payload } = post;
    const at = this.clock.now();
    row.inbox.push({ number: ++row.mail, at, kind, type, payload });
    if (kind === 'retry') Object.assign(row, { state: 'running', outcome: null, endedAt: null });
    if (!row.owner) this.dueAt(row, Math.min(row.availableAt ?? at, at));
    return state;
  }

  commit(commit: Commit): boolean {
    const { id, epoch, serial, entries, isProgress, consumed, restored, snapshot, creates, sends, parting } = commit;
    const row = this.rows.get(id);
    if (row?.epoch !== epoch || !isFor(commit, row.run.seed)) return false;
    if (row.serial === serial) return true;
    if (!row.owner) return false;
    row.serial = serial;
    for (const entry of entries) row.history.push(entry);
    if (isProgress) row.takeovers = 0;
    if (consumed) row.inbox = row.inbox.filter(({ number }) => !consumed.includes(number));
    if (restored) row.inbox = [...row.inbox, ...restored].sort((a, b) => a.number - b.number);
    row.snapshot = snapshot ?? row.snapshot;
    for (const run of creates ?? []) {
      if (this.create(run) !== null) this.send({ to: id, kind: 'conflict', type: run.id, payload: null });
    }
    for (const post of sends ?? []) this.send(post);
    if (parting) this.part(row, parting);
    return true;
  }

  sync({ owner, workflows, children, limit }: SyncRequest): SyncResult {
    const { waiting } = this;
    const now = this.clock.now();
    const own = [...this.held].filter((row) => row.owner === owner);
    const claims: Claim[] = [];
    const passed: Row[] = [];
    for (let row = waiting.peek(); row && (row.availableAt as number) <= now; row = waiting.peek()) {
      const key = keyOf(row.run.workflow, row.run.version);
      const isKnown = workflows.includes(key) || (row.run.parent !== null && children.includes(key));
      if (isKnown && claims.length < limit) claims.push(this.claim(row, owner));
      else passed.push(waiting.shift() as Row);
    }
    const next = waiting.peek()?.availableAt ?? null;
    for (const row of passed) waiting.add(row);
    return { now, claims, held: own.map(({ run, epoch, mail }) => [run.id, epoch, mail]), next };
  }

  renew(): null {
    return null;
  }

  /** Lets every lease of an owner lapse, as if it had died. */
  evict(owner: string): void {
    for (const row of this.held) {
      if (row.owner !== owner) continue;
      row.takeovers++;
      this.release(row, this.clock.now());
    }
  }

  mail({ id, after }: { id: string; after: number }): Message[] {
    return this.rows.get(id)?.inbox.filter(({ number }) => number > after) ?? [];
  }

  get(ids: readonly string[]): RunRecord[] {
    return ids.flatMap((id) => {
      const row = this.rows.get(id);
      return row
        ? { ...row.summary, input: row.run.input, outcome: row.outcome, problem: row.problem, snapshot: row.snapshot }
        : [];
    });
  }

  settled(ids: readonly string[]): string[] {
    return ids.filter((id) => this.rows.get(id)?.endedAt !== null || this.rows.get(id)?.problem !== null);
  }

  list({ workflow, state, parent, after, limit }: ListFilter): RunSummary[] {
    const matches = (run: RunSummary): boolean =>
      (workflow ?? run.workflow) === run.workflow &&
      (state ?? run.state) === run.state &&
      (parent ?? run.parent) === run.parent &&
      (!after || isNewer(after, run));
    const runs = [...this.rows.values()].map((row) => row.summary).filter(matches);
    return runs.sort((a, b) => (isNewer(a, b) ? -1 : 1)).slice(0, limit);
  }

  history(id: string): Entry[] {
    return [...(this.rows.get(id)?.history ?? [])];
  }

  prune({ age, limit }: { age: number; limit: number }): number {
    const before = this.clock.now() - age;
    const old = [...this.rows.values()].filter(({ endedAt }) => endedAt !== null && endedAt <= before).slice(0, limit);
    for (const { run } of old) this.rows.delete(run.id);
    return old.length;
  }

  unblock(workflows: readonly string[]): null {
    for (const row of this.rows.values()) {
      if (row.problem === null || !workflows.includes(keyOf(row.run.workflow, row.run.version))) continue;
      row.problem = null;
      this.dueAt(row, this.clock.now());
    }
    return null;
  }

  cursor(name: string): number {
    if (!this.cursors.has(name)) this.cursors.set(name, this.clock.now());
    return this.cursors.get(name) as number;
  }

  tick({ name, at, run }: { name: string; at: number; run: NewRun }): boolean {
    if (this.cursor(name) >= at) return false;
    this.cursors.set(name, at);
    this.create(run);
    return true;
  }

  private claim(row: Row, owner: string): Claim {
    this.dueAt(row, null);
    this.held.add(row);
    const startedAt = row.startedAt ?? this.clock.now();
    Object.assign(row, { owner, state: 'running', epoch: row.epoch + 1, serial: 0, problem: null, startedAt });
    const { run, epoch, takeovers, snapshot, mail, history, inbox } = row;
    const lists = { history: snapshot === null ? [...history] : [], inbox: [...inbox] };
    return { ...run, epoch, startedAt, takeovers, snapshot, mail, length: history.length, ...lists };
  }

  private part(row: Row, parting: Parting): void {
    const now = this.clock.now();
    if (parting.kind === 'park') {
      row.problem = parting.problem;
      this.release(row, row.mail > parting.seen ? now : parting.until);
    } else if (parting.kind === 'finish') {
      Object.assign(row, { state: parting.state, outcome: parting.outcome, endedAt: now });
      this.release(row, null);
    } else {
      Object.assign(row, {
        run: { ...row.run, input: parting.input, seed: parting.seed },
        history: [],
        startedAt: null,
      });
      this.release(row, now);
    }
  }

  private release(row: Row, availableAt: number | null): void {
    row.owner = null;
    this.held.delete(row);
    this.dueAt(row, availableAt);
  }

  private dueAt(row: Row, time: number | null): void {
    this.waiting.remove(row);
    row.availableAt = time;
    if (time !== null) this.waiting.add(row);
  }
}
