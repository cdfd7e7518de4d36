import { ClosedError, type NondeterminismError, type Probe, warnOnce } from '../../../core/index.js';
import { NotStorableError } from '../../encoding/errors.js';
import { decodeLeniently, encodeThrown } from '../../encoding/values.js';
import type { Changes, Claim, NewEntry } from '../engine/claim.js';
import type { Definition, Driver } from '../engine/definition.js';
import { isUsers } from '../engine/inbox.js';
import type { ActorPost } from '../store/actor-store.js';
import { sizeOf } from '../store/pages.js';
import type { Entry, Message, NewRun } from '../store/store.js';
import { Agenda, type Occurrence } from './agenda.js';
import { callBody } from './body-api.js';
import { fingerprintFor } from './calls.js';
import { Children } from './children.js';
import { Execution, type Surroundings } from './execution.js';
import { messagesOf, scriptOf } from './history.js';
import type { Operation } from './operation.js';
import type { Outputs } from './outputs.js';
import { replay } from './replay.js';
import { Steps } from './steps.js';
import { Waits } from './waits.js';
import type { Body } from './workflow-context.js';

/** A commit takes no more entries once it has this many characters. */
const LARGEST_COMMIT = 16 * 2 ** 20;
/** A replay holds a whole history in memory, and a copy to PostgreSQL takes it as one value, of at most 256 MiB. */
const LARGEST_HISTORY = 192 * 2 ** 20;

/** What has come about, and what to commit for it. */
interface Due {
  readonly batch: Occurrence[];
  readonly entries: NewEntry[];
  readonly creates: NewRun[];
  readonly posts: ActorPost[];
  /** Whether the body has chosen the id of one of those runs. */
  readonly hasChosenId: boolean;
}

/**
 * Takes a claimed run of a function from its history to its next long wait, or to its end. Each round looks only at the
 * operations that have changed, and at the mail that has come.
 */
export class BodyDriver implements Driver, Surroundings {
  readonly probe: Probe | undefined;
  readonly maxValueSize: number;
  /** The numbers of the plain messages that a handler is at. No caller would hear of its error. */
  private readonly unasked = new Map<number, string>();
  private readonly agenda = new Agenda();
  private readonly waits: Waits;
  private execution!: Execution;
  private steps!: Steps;
  private children!: Children;
  private size = 0;

  constructor(
    private claim: Claim,
    private readonly body: Body,
    private readonly learn: (child: Definition) => void,
  ) {
    this.probe = claim.host.runtime.probe;
    this.maxValueSize = claim.host.maxValueSize;
    this.waits = new Waits(this.agenda, claim.inbox);
  }

  get isResumable(): boolean {
    return !this.execution.wasDisturbed;
  }

  get hasAttempts(): boolean {
    return this.steps.hasAttempts;
  }

  async drive(): Promise<void> {
    const { claim } = this;
    const heard = await this.replay();
    // A body that continues as new at once would never get to hear of a cancel or a timeout.
    if (this.execution.verdict?.state === 'renewed' && heard === 0) {
      const [cancel, error] = [claim.inbox.first('cancel'), claim.timeoutError];
      if (cancel) return claim.finish({ state: 'cancelled', error: decodeLeniently(cancel.payload) }, []);
      if (error) return claim.finish({ state: 'faulted', error }, []);
    }
    return this.resume(claim);
  }

  async resume(claim: Claim): Promise<void> {
    this.claim = claim;
    const { execution, steps, agenda } = this;
    while (!execution.verdict) {
      await claim.refresh();
      execution.checkForeignAwait();
      if (await (this.mayHaveCancel && this.takeCancel())) continue;
      // Else a crash and a deploy could swap the keys of two steps that were both in flight.
      // And no step may begin on the strength of a patch that is not on record.
      if (execution.calls.mustRecord || !execution.outputs.isEmpty) await this.commit([]);
      this.review();
      const isHeld = !steps.launch(claim) && !claim.isLeaving;
      const isFreeToLeave = claim.isLeaving && !steps.hasAttempts;
      if (!isFreeToLeave && (await (this.mayHaveRecord && this.record()))) continue;
      const deadline = execution.heedsCancel ? claim.deadline : Infinity;
      const until = Math.min(agenda.peek()?.time ?? Infinity, isHeld ? Infinity : steps.next, deadline);
      if (!(await claim.idle(until, steps.hasAttempts || isHeld || (steps.holdsValues && !claim.isLeaving)))) return;
    }
    const { verdict } = execution;
    const fault = (): Entry =>
      claim.entry({ kind: 'fault', name: '', state: 'faulted', value: JSON.stringify(execution.rewind) });
    if (verdict.state === 'renewed') execution.dropAsks();
    const { entries, changes } = this.takeOutputs();
    // Only a run that has faulted is ever replayed again.
    await claim.finish(
      verdict,
      verdict.state === 'faulted' ? [...entries.map((entry) => claim.entry(entry)), fault()] : [],
      changes,
    );
  }

  foundForeignAwait(problem: NondeterminismError): void {
    if (this.claim.isReleased) void this.claim.block(problem);
    else this.claim.wake();
  }

  /** Gives the number of entries that the body has heard. */
  private async replay(): Promise<number> {
    const { claim } = this;
    const { host, run } = claim;
    const history = claim.takeHistory();
    const isRetried = !!claim.inbox.first('retry');
    if (isRetried) history.push(await claim.takeRetry(messagesOf(scriptOf(history, run).rewound)));
    for (const entry of history) this.size += sizeOf(entry);
    const script = scriptOf(history, run);
    const execution = new Execution(host.shadow, run, script, this);
    this.execution = execution;
    this.steps = new Steps(this.agenda, execution.identity);
    this.children = new Children(this.agenda, execution.identity);
    host.report?.follow(run.id, () =>
      this.describe([...execution.calls.pending].filter(({ isDormant }) => !isDormant)),
    );
    if (script.entries.length > 0) host.narration?.tell(run.id, 'replays its history');
    const begin = (): void => callBody(this.body, execution, run.input, host.maxValueSize, this.learn);
    await replay(execution, script, run.isFresh || isRetried, begin);
    return script.entries.length;
  }

  /** This and `mayHaveRecord` spare most rounds the call of an async function, whose frame is much of what a step allocates. */
  private get mayHaveCancel(): boolean {
    const { claim } = this;
    const hasCause = !!claim.inbox.first('cancel') || this.size > LARGEST_HISTORY || claim.run.deadline !== null;
    return hasCause && this.execution.heedsCancel;
  }

  private get mayHaveRecord(): boolean {
    return this.agenda.peek() !== undefined || this.children.sends.length > 0;
  }

  private async takeCancel(): Promise<boolean> {
    const { claim, execution } = this;
    const cancel = claim.inbox.first('cancel');
    // A run that began in format 1 had no such limit, and keeps none.
    const isTooLong = this.size > LARGEST_HISTORY && claim.run.format > 1 && !execution.hasReturned;
    const fault = cancel ? undefined : isTooLong ? this.tooLong() : claim.timeoutError;
    if (!cancel && !fault) return false;
    const entry = cancel
      ? ({ state: 'completed', value: cancel.payload } as const)
      : ({ state: 'faulted', value: encodeThrown(fault, Infinity) } as const);
    const [recorded] = await this.commit(
      [{ kind: 'cancel', name: '', ...entry }],
      cancel && { consumed: [cancel.number] },
    );
    await execution.hear(recorded as Entry);
    return true;
  }

  private tooLong(): NotStorableError {
    return new NotStorableError(
      `The history of run "${this.claim.run.id}" has passed the limit of ${LARGEST_HISTORY / 2 ** 20} MiB. Begin again now and then with wf.continueAsNew, or keep large values elsewhere.`,
    );
  }

  private review(): void {
    const { claim, execution, waits, children } = this;
    for (const operation of execution.changed) {
      const isPending = execution.calls.pending.has(operation);
      if (isPending && this.probe) this.noteWait(operation);
      if (operation.isWait) waits.review(operation, isPending);
      else if (operation.purpose.kind === 'child') children.review(claim, operation, isPending);
      else this.steps.review(operation, isPending);
    }
    execution.changed.clear();
    for (const message of claim.inbox.takeArrivals()) {
      if (isUsers(message)) waits.serve(message.type);
      else children.follow(claim, message.type);
    }
  }

  /** Tells a simulation of a call that is pending. What a replay has already ended never comes here. */
  private noteWait(operation: Operation): void {
    const { host, run } = this.claim;
    host.narration?.tellOnce(operation, run.id, this.describe([operation]));
    this.timeoutOf(operation);
  }

  private describe(operations: Operation[]): string {
    const waits = operations.map(
      (operation) => operation.description + (this.probe?.narrator?.placeOf(operation) ?? ''),
    );
    return waits.length > 0 ? `waits for ${waits.join(', ')}` : '';
  }

  /** Tells a search of a wait's timeout. Returns a function to call if it passes. */
  private timeoutOf({ purpose, name }: Operation): (() => void) | undefined {
    if (!this.probe || !('ms' in purpose) || purpose.ms === 0 || purpose.ms === Infinity) return undefined;
    const wait = purpose.kind === 'receive' ? `The timeout of wf.receive("${name}")` : 'A wf.sleep';
    return this.probe.timeout(`${wait} in "${this.claim.run.workflow}"`, purpose.ms);
  }

  /** Commits what has happened and then tells the body. Returns false if nothing has. */
  private async record(): Promise<boolean> {
    const { claim, agenda, children } = this;
    const now = claim.host.now();
    const first = agenda.peek();
    // A message that was sent in time may not have been announced yet.
    if (first?.isDeadline && first.time <= now && this.waits.isReceiving) {
      await claim.fetchMail();
      this.review();
    }
    const { batch, entries, creates, posts, hasChosenId } = this.takeDue(now);
    const sends = children.sends.splice(0);
    if (batch.length + sends.length === 0) return false;
    const consumed = batch.flatMap(({ message }) => message?.number ?? []);
    const hasChanges = consumed.length + creates.length + sends.length + posts.length > 0;
    const recorded = await this.commit(entries, hasChanges ? { consumed, creates, sends, posts } : undefined);
    // A child whose id was taken must be known as such before the body can cancel it, and with it somebody else's run.
    if (hasChosenId) await claim.fetchMail();
    for (const { operation } of batch) this.steps.recorded(operation);
    for (const entry of recorded) await this.execution.hear(entry);
    return true;
  }

  /** Takes from the agenda what one commit can hold. */
  private takeDue(now: number): Due {
    const batch: Occurrence[] = [];
    const entries: NewEntry[] = [];
    const creates: NewRun[] = [];
    const posts: ActorPost[] = [];
    let hasChosenId = false;
    for (let size = 0; size < LARGEST_COMMIT; ) {
      const next = this.agenda.take(now, batch.at(-1));
      if (!next) break;
      const { purpose, key, name } = next.operation;
      const { create, post, state, value = null, detail = null, since = next.operation.since } = next.outcome();
      batch.push(next);
      if (next.message) this.matchWith(next.operation, next.message);
      if (next.isDeadline) this.timeoutOf(next.operation)?.();
      entries.push({
        kind: purpose.kind,
        key,
        name,
        since,
        state,
        value,
        detail,
        fingerprint: fingerprintFor(next.operation),
      });
      if (create) creates.push(create);
      if (post) posts.push(post);
      hasChosenId ||= !!create && 'id' in purpose && purpose.id !== undefined;
      size += sizeOf({ value: create?.input ?? post?.payload ?? value });
    }
    return { batch, entries, creates, posts, hasChosenId };
  }

  /** Looks after an ask that meets a `receive`, and a plain message that meets an `answer`. */
  private matchWith({ purpose }: Operation, { kind, type, number }: Message): void {
    if ('handler' in purpose && kind === 'message') this.unasked.set(number, type);
    if ('handler' in purpose || kind !== 'ask') return;
    const error = new ClosedError(
      `Run "${this.claim.run.id}" took the ask "${type}" with wf.receive, which does not reply. Use wf.answer there.`,
    );
    this.execution.outputs.reply({ message: number, threw: true, value: encodeThrown(error, Infinity) });
  }

  private takeOutputs(): ReturnType<Outputs['take']> {
    const outputs = this.execution.outputs.take();
    for (const { message, threw } of outputs.changes.replies ?? []) {
      const type = this.unasked.get(message);
      if (!this.unasked.delete(message) || !threw) continue;
      warnOnce(
        `A handler of wf.answer("${type}") in "${this.claim.run.workflow}" has thrown for a message that was sent, so nobody hears of that. Use engine.ask.`,
      );
    }
    return outputs;
  }

  /** Gives the entries as they are recorded. Where the body's calls were made goes ahead of them. */
  private async commit(news: NewEntry[], changes?: Changes): Promise<Entry[]> {
    const { claim } = this;
    const outputs = this.execution.outputs.isEmpty ? undefined : this.takeOutputs();
    const all = this.execution.calls.takePositions().concat(outputs?.entries ?? [], news);
    // One time for all, by which a replay knows the entries of one commit.
    const at = claim.host.now();
    const entries = all.map((entry) => claim.entry(entry, at));
    for (const entry of entries) this.size += sizeOf(entry);
    await claim.commit(entries, outputs ? { ...changes, ...outputs.changes } : changes);
    return entries.slice(entries.length - news.length);
  }
}
