// The store's rules, for memory and SQLite. `postgres/functions.ts` has the same in SQL, so that a
// batch costs one round trip there. Change the two together: a property test compares their answers.

import type { TaskState } from '../../../core/index.js';
import { firstPage } from './pages.js';
import {
  type Block,
  type ClaimedRun,
  type Commit,
  type Entry,
  FORMAT,
  isActive,
  keyOf,
  LARGEST_SYNC,
  type Lease,
  type ListFilter,
  type Message,
  type NewRun,
  type Operations,
  type Post,
  type Release,
  type RunRecord,
  type RunSummary,
  type SyncRequest,
  type SyncResult,
} from './store.js';
import { type ClaimRow, isDueBefore, type Queue, type RunRow, type Tables } from './tables.js';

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

function queuesOf({ workflows, children }: SyncRequest): Queue[] {
  const queueOf = (key: string, isChild: boolean): Queue => {
    const colon = key.indexOf(':');
    return { workflow: key.slice(colon + 1), version: Number(key.slice(0, colon)), isChild };
  };
  const asChildren = [...new Set([...workflows, ...children])];
  return [...workflows.map((key) => queueOf(key, false)), ...asChildren.map((key) => queueOf(key, true))];
}

export class Rules implements Operations {
  constructor(
    private readonly tables: Tables,
    private readonly now: () => number,
  ) {}

  create(run: NewRun): string | null {
    const known = this.tables.find(run.id);
    if (!known) this.tables.insert(run, this.now());
    return known?.workflow ?? null;
  }

  send(post: Post): TaskState | null {
    const { tables } = this;
    const row = tables.find(post.to);
    if (!row || !accepts(row.state, post)) return row?.state ?? null;
    const { state, owner, availableAt } = row;
    const { kind, type, payload } = post;
    const [number, at] = [row.mail + 1, this.now()];
    tables.addMessage(row, { number, at, kind, type, payload });
    tables.update(row, owner ? { mail: number } : { mail: number, availableAt: Math.min(availableAt ?? at, at) });
    if (kind === 'retry') {
      tables.update(row, { state: 'running', endedAt: null });
      tables.setPayload(row, 'outcome', null);
    }
    return state;
  }

  kill({ id, outcome }: { id: string; outcome: string }): TaskState | null {
    const { tables } = this;
    const root = tables.find(id);
    if (!root || !isActive(root.state)) return root?.state ?? null;
    const { state } = root;
    const rows = [root];
    for (const row of rows) {
      tables.update(row, { epoch: row.epoch + 1, problem: null });
      this.release(row, { kind: 'finish', state: 'cancelled', outcome });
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
    tables.update(row, { serial, takeovers: isProgress ? 0 : row.takeovers });
    for (const entry of entries) tables.addEntry(row, entry);
    for (const number of consumed ?? []) tables.removeMessage(row, number);
    for (const message of restored ?? []) tables.addMessage(row, message);
    if (snapshot !== undefined) tables.setPayload(row, 'snapshot', snapshot);
    for (const child of creates ?? []) {
      if (this.create(child) !== null) this.send({ to: id, kind: 'conflict', type: child.id, payload: null });
    }
    for (const post of sends ?? []) this.send(post);
    // Read again if those may have sent it mail.
    if (release) this.release(creates?.length || sends?.length ? (tables.findClaim(id) as ClaimRow) : row, release);
    return true;
  }

  sync(request: SyncRequest): SyncResult {
    const { tables } = this;
    const { owner, limit } = request;
    const now = this.now();
    const queues = queuesOf(request);
    const own = queues.length > 0 ? tables.heldBy(owner) : [];
    const held = own.map(({ id, epoch, mail }): SyncResult['held'][number] => [id, epoch, mail]);
    const due = limit > 0 ? queues.flatMap((queue) => tables.due(queue, owner, now, limit)) : [];
    const claims: ClaimedRun[] = [];
    let size = 0;
    for (const row of due.sort((a, b) => (isDueBefore(a, b) ? -1 : 1)).slice(0, limit)) {
      if (size > LARGEST_SYNC) return { now, claims, held, next: now };
      const run = this.claim(row, request, now);
      claims.push(run);
      size += run.input.length + (run.snapshot?.length ?? 0);
    }
    const times = claims.length < limit ? queues.flatMap((queue) => tables.nextDue(queue, owner, now) ?? []) : [];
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

  private claim(row: RunRow, { owner, lease }: Lease, now: number): ClaimedRun {
    const { tables } = this;
    const { id, workflow, version, seed, parent, trace, mail, format } = row;
    const [epoch, takeovers, startedAt] = [row.epoch + 1, row.takeovers + (row.owner ? 1 : 0), row.startedAt ?? now];
    const availableAt = endOf(lease, now);
    tables.update(row, { owner, epoch, takeovers, startedAt, availableAt, serial: 0, state: 'running', problem: null });
    const { input, snapshot } = tables.payloads(row);
    const run = { id, workflow, version, input, seed, parent, trace };
    return { ...run, format, epoch, startedAt, takeovers, snapshot, mail, length: tables.countEntries(row) };
  }

  private release(row: ClaimRow, release: Release): void {
    const { tables } = this;
    const now = this.now();
    if (release.kind === 'park') {
      const availableAt = row.mail > release.seen ? now : release.until;
      tables.update(row, { owner: null, problem: release.problem, availableAt });
    } else if (release.kind === 'finish') {
      tables.update(row, { owner: null, availableAt: null, state: release.state, endedAt: now });
      tables.setPayload(row, 'outcome', release.outcome);
    } else {
      tables.update(row, { owner: null, availableAt: now, startedAt: null, seed: release.seed, format: FORMAT });
      tables.setPayload(row, 'input', release.input);
      tables.clearEntries(row);
    }
  }
}
