import {
  NOWHERE,
  NotCloneableError,
  OrderedQueue,
  type QueueEntry,
  type TaskNode,
  TimeoutError,
} from '../../../core/index.js';
import { encode, encodeThrown } from '../../encoding/values.js';
import type { Claim } from '../engine/claim.js';
import { judge, type StepWork, startAttempt } from '../engine/step.js';
import { transactionStep } from '../engine/transaction-step.js';
import type { Entry } from '../store/store.js';
import { type Agenda, Occurrence, type Outcome } from './agenda.js';
import type { Identity } from './identity.js';
import type { Operation } from './operation.js';

interface Queued extends QueueEntry<Queued> {
  readonly operation: Operation;
  readonly at: number;
}

/** Whether a job's body returned, though its result could not leave the thread. */
const isStranded = (error: unknown): boolean =>
  error instanceof NotCloneableError && /^The (result|output) of/.test(error.message);

/** The `detail` of the entry of a step that has failed although its body returned. */
const HAPPENED = 1;
const IN_DOUBT = new Set(['ERR_TIMEOUT', 'ERR_CANCELLED', 'ERR_THREAD_CRASHED']);

/** Learns from an entry whether its operation has had its effect. */
export function noteAttempt(operation: Operation, { kind, state, detail }: Entry, outcome: unknown): void {
  operation.hasHappened ||= state === 'completed';
  if (kind !== 'step' || state === 'completed') return;
  // The `detail` of an attempt that is retried is taken, so there the error says it.
  operation.hasHappened ||=
    state === 'retrying' ? outcome instanceof TimeoutError && 'hasReturned' in outcome : detail === HAPPENED;
  operation.isInDoubt ||= IN_DOUBT.has(Object(outcome).code);
}

/** Makes the attempts of a run's steps and undos, and puts their ends on the agenda. */
export class Steps {
  /** The attempts that are running, or have ended and are not recorded yet. */
  private readonly attempts = new Map<Operation, TaskNode | undefined>();
  private readonly queued = new Map<Operation, Queued>();
  private readonly queue = new OrderedQueue<Queued>(
    (a, b) => a.at < b.at || (a.at === b.at && a.operation.index < b.operation.index),
  );
  /** The steps whose undos would need a value that only this process has. */
  private readonly unstored = new Set<Operation>();

  constructor(
    private readonly agenda: Agenda,
    private readonly identity: Identity,
  ) {}

  get hasAttempts(): boolean {
    return this.attempts.size > 0;
  }

  get holdsValues(): boolean {
    return this.unstored.size > 0;
  }

  /** When the next attempt is due. */
  get next(): number {
    return this.queue.peek()?.at ?? Infinity;
  }

  review(operation: Operation, isPending: boolean): void {
    const { cancellation, dueAt } = operation;
    const known = this.queued.get(operation);
    if (known) this.dequeue(known);
    if (this.attempts.has(operation)) {
      if (cancellation) this.attempts.get(operation)?.cancel(cancellation);
    } else if (isPending) {
      const queued = {
        operation,
        at: cancellation ? -Infinity : dueAt,
        place: NOWHERE,
        ahead: undefined,
        behind: undefined,
      };
      this.queued.set(operation, queued);
      this.queue.add(queued);
    }
  }

  /** Starts the attempts that are due. Returns false if one may not begin yet. */
  launch(claim: Claim): boolean {
    const now = claim.host.now();
    for (let first = this.queue.peek(); first && first.at <= now; first = this.queue.peek()) {
      const { operation } = first;
      const { cancellation, purpose } = operation;
      const refusal = cancellation ?? (purpose.kind === 'step' ? claim.takeoverError : undefined);
      if ('transaction' in purpose && claim.mayLaunch) {
        // One that must not begin may have committed under an earlier owner.
        const body = refusal ? () => Promise.reject(refusal) : purpose.transaction;
        this.attempt(claim, operation, transactionStep(claim, operation.name, body));
      } else if ('transaction' in purpose) return false;
      else if (refusal) this.refuse(claim, operation, cancellation ? 'cancelled' : 'faulted', refusal);
      else if (claim.mayLaunch) this.attempt(claim, operation, (purpose as { work: StepWork }).work);
      else return false;
      this.dequeue(first);
    }
    return true;
  }

  /** The end of its attempt is on record. */
  recorded(operation: Operation): void {
    this.attempts.delete(operation);
  }

  private dequeue(queued: Queued): void {
    this.queued.delete(queued.operation);
    this.queue.remove(queued);
  }

  private refuse({ host }: Claim, operation: Operation, state: 'cancelled' | 'faulted', error: unknown): void {
    this.attempts.set(operation, undefined);
    const detail = operation.returned ? HAPPENED : null;
    this.ended(operation, host.now(), { state, value: encodeThrown(error, host.maxValueSize), detail });
  }

  private attempt(claim: Claim, operation: Operation, work: StepWork): void {
    const { host } = claim;
    const { name, options, attempt, purpose } = operation;
    const since = host.now();
    const named = { ...options, name: purpose.kind === 'undo' ? `undo ${name}` : name };
    const task = startAttempt(claim, work, named, attempt, this.identity.idempotencyKeyOf(operation));
    if (options.timeout !== undefined) task.onLateResult = (value) => this.keep(operation, { value });
    this.attempts.set(operation, task);
    const taskEnded = (): void => {
      claim.wake();
      // An attempt that this engine has cut short is as good as not made. The next owner makes it.
      if (claim.ctx.cancelRequested && task.state !== 'completed') {
        this.attempts.delete(operation);
        return;
      }
      if (operation.returned && task.state === 'faulted' && task.outcome instanceof TimeoutError)
        Object.assign(task.outcome, { hasReturned: true });
      if ('transaction' in purpose && operation.returned) {
        // Its timeout passed while it was committing, and it has committed.
        const value = encode(operation.returned.value, Infinity, 'A result');
        this.keep(operation, undefined);
        this.ended(operation, host.now(), { state: 'completed', value, since });
        return;
      }
      const retry = operation.cancellation ? undefined : options.retry;
      const { state: judged, value, delay } = judge(task, retry, attempt, host.maxValueSize);
      const state =
        judged === 'faulted' && task.outcome === operation.cancellation && task.outcome ? 'cancelled' : judged;
      if (task.state === 'completed') this.keep(operation, state === 'completed' ? undefined : { value: task.outcome });
      const time = host.now();
      const hasHappened =
        operation.returned || (task.state === 'faulted' && typeof work !== 'function' && isStranded(task.outcome));
      const detail =
        delay === undefined ? (hasHappened ? HAPPENED : null) : Math.min(time + delay, Number.MAX_SAFE_INTEGER);
      this.ended(operation, time, { state, value, since, detail });
    };
    task.watch({ taskEnded });
  }

  private keep(operation: Operation, returned: Operation['returned']): void {
    operation.returned = returned;
    if (returned && operation.options.undo && operation.purpose.kind === 'step') this.unstored.add(operation);
    else this.unstored.delete(operation);
  }

  private ended(operation: Operation, time: number, outcome: Outcome): void {
    this.agenda.add(new Occurrence(operation, time, () => outcome));
  }
}
