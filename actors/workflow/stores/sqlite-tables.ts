import { type TaskState, wallTime } from '../../../core/index.js';
import type { Database, Statement } from './sqlite-driver.js';
import {
  accepts,
  type Claim,
  type Commit,
  type Entry,
  isFor,
  LARGEST_SYNC,
  type Lease,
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

const SUMMARY = `id, workflow, version, state, parent, created_at AS createdAt, ended_at AS endedAt,
  iif(owner IS NULL, available_at, NULL) AS wakeAt`;
const ENTRIES = 'SELECT seq, kind, key, name, state, value, detail, since, at FROM entries';
const MESSAGES = 'SELECT number, at, kind, type, payload FROM messages';
const RUN_OF = '(SELECT number FROM runs WHERE id = ?)';
const IS_AMONG = "version || ':' || workflow IN (SELECT value FROM json_each(?))";

function sizeOf({ input, snapshot, history, inbox }: Claim): number {
  const texts = [input, snapshot, ...history.map(({ value }) => value), ...inbox.map(({ payload }) => payload)];
  return texts.reduce((sum, text) => sum + (text?.length ?? 0), 0);
}

/** The operations in SQL. The caller supplies the transaction. */
export class SqliteTables implements Operations {
  private readonly statements = new Map<string, Statement>();

  constructor(private readonly database: Database) {}

  create({ id, workflow, version, input, seed, parent, trace }: NewRun): string | null {
    const known = this.one<{ workflow: string }>('SELECT workflow FROM runs WHERE id = ?', id);
    if (known) return known.workflow;
    const now = wallTime();
    this.write(
      'INSERT INTO runs (id, workflow, version, parent, seed, trace, created_at, available_at) VALUES (?, ?, ?, ?, ?, ?, ?, ?)',
      ...[id, workflow, version, parent, seed, trace, now, now],
    );
    this.write('INSERT INTO payloads (run, input) VALUES (last_insert_rowid(), ?)', input);
    return null;
  }

  send(post: Post): TaskState | null {
    const run = this.one<{ number: number; state: TaskState; mail: number }>(
      'SELECT number, state, mail FROM runs WHERE id = ?',
      post.to,
    );
    if (!run || !accepts(run.state, post)) return run?.state ?? null;
    const now = wallTime();
    this.insertMessage(run.number, { ...post, number: run.mail + 1, at: now });
    this.write(
      `UPDATE runs SET mail = mail + 1, available_at = iif(owner IS NULL, min(ifnull(available_at, ?), ?), available_at)
       WHERE number = ?`,
      ...[now, now, run.number],
    );
    if (post.kind === 'retry') {
      this.write("UPDATE runs SET state = 'running', ended_at = NULL WHERE number = ?", run.number);
      this.write('UPDATE payloads SET outcome = NULL WHERE run = ?', run.number);
    }
    return run.state;
  }

  commit(commit: Commit): boolean {
    const { id, epoch, serial, entries, isProgress, consumed, restored, snapshot, creates, sends, parting } = commit;
    type Held = { run: number; serial: number; owner: string | null; takeovers: number; seed: string };
    const held = this.one<Held>(
      'SELECT number AS run, serial, owner, takeovers, seed FROM runs WHERE id = ? AND epoch = ?',
      id,
      epoch,
    );
    if (!held || !isFor(commit, held.seed)) return false;
    if (held.serial === serial) return true;
    if (!held.owner) return false;
    const { run } = held;
    this.write(
      'UPDATE runs SET serial = ?, takeovers = ? WHERE number = ?',
      serial,
      isProgress ? 0 : held.takeovers,
      run,
    );
    for (const { seq, kind, key, name, state, detail, since, at, value } of entries) {
      this.write(
        'INSERT INTO entries VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)',
        ...[run, seq, kind, key, name, state, detail, since, at, value],
      );
    }
    for (const number of consumed ?? []) this.write('DELETE FROM messages WHERE run = ? AND number = ?', run, number);
    for (const message of restored ?? []) this.insertMessage(run, message);
    if (snapshot !== undefined) this.write('UPDATE payloads SET snapshot = ? WHERE run = ?', snapshot, run);
    for (const child of creates ?? []) {
      if (this.create(child) !== null) this.send({ to: id, kind: 'conflict', type: child.id, payload: null });
    }
    for (const post of sends ?? []) this.send(post);
    if (parting) this.part(run, parting);
    return true;
  }

  sync({ owner, lease, workflows, children, limit }: SyncRequest): SyncResult {
    const now = wallTime();
    const own = this.all<{ id: string; epoch: number; mail: number }>(
      'SELECT id, epoch, mail FROM runs WHERE owner = ?',
      owner,
    );
    const due = this.all<{ number: number }>(
      `SELECT number FROM runs INDEXED BY runs_due WHERE available_at <= ? AND owner IS NOT ?
       AND (${IS_AMONG} OR (parent IS NOT NULL AND ${IS_AMONG})) ORDER BY available_at LIMIT CAST(? AS INTEGER)`,
      ...[
        now,
        owner,
        JSON.stringify(workflows),
        JSON.stringify(children),
        workflows.length + children.length > 0 ? limit : 0,
      ],
    );
    const held = own.map(({ id, epoch, mail }): SyncResult['held'][number] => [id, epoch, mail]);
    const claims: Claim[] = [];
    let size = 0;
    for (const { number } of due) {
      if (size > LARGEST_SYNC) return { now, claims, held, next: now };
      const claim = this.claim(number, owner, now, lease);
      claims.push(claim);
      size += sizeOf(claim);
    }
    const next = this.one<{ at: number }>(
      'SELECT available_at AS at FROM runs INDEXED BY runs_due WHERE available_at > ? AND owner IS NOT ? ORDER BY available_at LIMIT 1',
      ...[now, owner],
    );
    return { now, claims, held, next: next?.at ?? null };
  }

  renew({ owner, lease }: Lease): null {
    this.write('UPDATE runs SET available_at = ? WHERE owner = ?', wallTime() + lease, owner);
    return null;
  }

  mail({ id, after }: { id: string; after: number }): Message[] {
    return this.all(`${MESSAGES} WHERE run = ${RUN_OF} AND number > ? ORDER BY number`, id, after);
  }

  get(ids: readonly string[]): RunRecord[] {
    const sql = `SELECT ${SUMMARY}, input, outcome, problem, snapshot FROM runs JOIN payloads ON run = number WHERE id = ?`;
    return ids.flatMap((id) => this.all<RunRecord>(sql, id));
  }

  settled(ids: readonly string[]): string[] {
    return ids.filter(
      (id) => !this.one('SELECT 1 FROM runs WHERE id = ? AND ended_at IS NULL AND problem IS NULL', id),
    );
  }

  list({ workflow, state, parent, after, limit }: ListFilter): RunSummary[] {
    const filters = Object.entries({ workflow, state, parent }).filter(([, value]) => value !== undefined);
    const conditions = [
      'true',
      ...filters.map(([column]) => `${column} = ?`),
      ...(after ? ['(created_at, id) < (?, ?)'] : []),
    ];
    return this.all(
      `SELECT ${SUMMARY} FROM runs WHERE ${conditions.join(' AND ')} ORDER BY created_at DESC, id DESC LIMIT CAST(? AS INTEGER)`,
      ...[...filters.map(([, value]) => value), ...(after ? [after.createdAt, after.id] : []), limit],
    );
  }

  history(id: string): Entry[] {
    return this.all(`${ENTRIES} WHERE run = ${RUN_OF} ORDER BY seq`, id);
  }

  prune({ age, limit }: { age: number; limit: number }): number {
    const old = this.all<{ number: number }>(
      'SELECT number FROM runs WHERE ended_at <= ? LIMIT CAST(? AS INTEGER)',
      wallTime() - age,
      limit,
    );
    for (const { number } of old) {
      for (const table of ['entries', 'messages', 'payloads']) this.write(`DELETE FROM ${table} WHERE run = ?`, number);
      this.write('DELETE FROM runs WHERE number = ?', number);
    }
    return old.length;
  }

  unblock(workflows: readonly string[]): null {
    this.write(
      `UPDATE runs INDEXED BY runs_blocked SET problem = NULL, available_at = ? WHERE problem IS NOT NULL AND ${IS_AMONG}`,
      ...[wallTime(), JSON.stringify(workflows)],
    );
    return null;
  }

  cursor(name: string): number {
    this.write('INSERT OR IGNORE INTO schedules VALUES (?, ?)', name, wallTime());
    return (this.one('SELECT last FROM schedules WHERE name = ?', name) as { last: number }).last;
  }

  tick({ name, at, run }: { name: string; at: number; run: NewRun }): boolean {
    if (this.cursor(name) >= at) return false;
    this.write('UPDATE schedules SET last = ? WHERE name = ?', at, name);
    this.create(run);
    return true;
  }

  private claim(run: number, owner: string, now: number, lease: number): Claim {
    this.write(
      `UPDATE runs SET takeovers = takeovers + (owner IS NOT NULL), owner = ?, epoch = epoch + 1, serial = 0,
       state = 'running', problem = NULL, started_at = ifnull(started_at, ?), available_at = ? WHERE number = ?`,
      ...[owner, now, now + lease, run],
    );
    const row = this.one(
      `SELECT id, workflow, version, input, seed, parent, trace, epoch, started_at AS startedAt, takeovers, snapshot, mail,
       (SELECT ifnull(max(seq) + 1, 0) FROM entries WHERE entries.run = number) AS length
       FROM runs JOIN payloads ON run = number WHERE number = ?`,
      run,
    ) as Omit<Claim, 'history' | 'inbox'>;
    const history =
      row.length > 0 && row.snapshot === null ? this.all<Entry>(`${ENTRIES} WHERE run = ? ORDER BY seq`, run) : [];
    const inbox = row.mail > 0 ? this.all<Message>(`${MESSAGES} WHERE run = ? ORDER BY number`, run) : [];
    return { ...row, history, inbox };
  }

  private part(run: number, parting: Parting): void {
    const now = wallTime();
    if (parting.kind === 'park') {
      this.write(
        'UPDATE runs SET owner = NULL, problem = ?, available_at = iif(mail > ?, ?, ?) WHERE number = ?',
        ...[parting.problem, parting.seen, now, parting.until, run],
      );
    } else if (parting.kind === 'finish') {
      this.write(
        'UPDATE runs SET owner = NULL, available_at = NULL, state = ?, ended_at = ? WHERE number = ?',
        parting.state,
        now,
        run,
      );
      this.write('UPDATE payloads SET outcome = ? WHERE run = ?', parting.outcome, run);
    } else {
      this.write(
        'UPDATE runs SET owner = NULL, available_at = ?, started_at = NULL, seed = ? WHERE number = ?',
        now,
        parting.seed,
        run,
      );
      this.write('UPDATE payloads SET input = ? WHERE run = ?', parting.input, run);
      this.write('DELETE FROM entries WHERE run = ?', run);
    }
  }

  private insertMessage(run: number, { number, at, kind, type, payload }: Message): void {
    this.write('INSERT INTO messages VALUES (?, ?, ?, ?, ?, ?)', run, number, at, kind, type, payload);
  }

  private statement(sql: string): Statement {
    if (!this.statements.has(sql)) this.statements.set(sql, this.database.prepare(sql));
    return this.statements.get(sql) as Statement;
  }

  private write(sql: string, ...parameters: unknown[]): void {
    this.statement(sql).run(...parameters);
  }

  private one<Row>(sql: string, ...parameters: unknown[]): Row | undefined {
    return this.statement(sql).get(...parameters) as Row | undefined;
  }

  private all<Row>(sql: string, ...parameters: unknown[]): Row[] {
    return this.statement(sql).all(...parameters) as Row[];
  }
}
