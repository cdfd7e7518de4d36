import { encode, encodeThrown } from '../../encoding/values.js';
import { DAY } from '../engine/address.js';
import type { Claim } from '../engine/claim.js';
import { RunConflictError } from '../engine/errors.js';
import type { ClaimedRun, NewRun, Post } from '../store/store.js';
import { type Agenda, Occurrence, type Outcome } from './agenda.js';
import type { Identity } from './identity.js';
import type { ActorCall, Operation, Purpose } from './operation.js';

type Child = Extract<Purpose, { kind: 'child' }>;

const storedId = (id: string): string => encode(id, Infinity, 'An id');

function conflict(id: string | undefined, { name }: Operation): Outcome {
  const error = new RunConflictError(`The id "${id}" is taken. Give the child "${name}" another, or none.`);
  return { state: 'faulted', value: encodeThrown(error, Infinity) };
}

/** Starts and cancels the runs that a body has asked for as children, and puts their ends on the agenda. */
export class Children {
  /** The requests to cancel that the next commit must send. */
  readonly sends: Post[] = [];
  /** Mail names a child by its id, so no two that are pending may share one. */
  private readonly byId = new Map<string, Operation>();
  private readonly stages = new Map<Operation, 'starting' | 'cancelling' | 'ending'>();

  constructor(
    private readonly agenda: Agenda,
    private readonly identity: Identity,
  ) {}

  review(claim: Claim, operation: Operation, isPending: boolean): void {
    const { id } = operation.purpose as Child;
    if (!isPending) {
      this.stages.delete(operation);
      if (this.byId.get(id as string) === operation) this.byId.delete(id as string);
    } else if (operation.isStarted) {
      this.byId.set(id as string, operation);
      this.follow(claim, id as string);
    } else if (!this.stages.has(operation)) {
      this.stages.set(operation, 'starting');
      // Ahead of all else, so that the child does not wait.
      this.agenda.add(new Occurrence(operation, -Infinity, () => this.start(claim, operation)));
    }
  }

  /** Looks whether the child with that id has ended, or must be asked to. */
  follow({ host, inbox }: Claim, id: string): void {
    const operation = this.byId.get(id);
    const stage = operation && this.stages.get(operation);
    if (!operation?.isStarted || stage === 'ending') return;
    const message = inbox.first('child', id);
    if (message) {
      const { kind, payload, at } = message;
      const outcome = (): Outcome =>
        kind === 'conflict' ? conflict(id, operation) : { state: kind as 'completed', value: payload };
      this.stages.set(operation, 'ending');
      this.agenda.add(new Occurrence(operation, at, outcome, message));
    } else if (operation.cancellation && stage !== 'cancelling') {
      this.stages.set(operation, 'cancelling');
      const payload = encodeThrown(operation.cancellation, host.maxValueSize);
      this.sends.push({ to: id, kind: 'cancel', type: '', payload });
    }
  }

  private start({ host, run }: Claim, operation: Operation): Outcome {
    if (operation.cancellation) return { state: 'cancelled', value: encodeThrown(operation.cancellation, Infinity) };
    const purpose = operation.purpose as Child;
    const { identity } = this;
    const seed = identity.childSeedOf(operation);
    if ('call' in purpose) {
      host.warnIfUnlisted('actors', purpose.call.to.actor);
      return this.call(run, operation, purpose.call, purpose.input, seed);
    }
    const { definition, input, id: wanted } = purpose;
    const isSpent = wanted !== undefined && identity.spentIds.has(storedId(wanted));
    const id = isSpent ? `${wanted}~${identity.retryCount}` : (wanted ?? identity.childIdOf(operation));
    if (this.byId.has(id)) return conflict(id, operation);
    this.byId.set(id, operation);
    const { name: workflow, version } = definition;
    const create: NewRun = { id, workflow, version, input, seed, parent: run.id, trace: run.trace };
    return { state: 'started', value: storedId(id), create };
  }

  /** A retry of the run that repeats a call which has happened gives it the same `key`, so the actor does not see it again. */
  private call(
    run: ClaimedRun,
    operation: Operation,
    { to, kind, method }: ActorCall,
    args: string,
    key: string,
  ): Outcome {
    const id = this.identity.childIdOf(operation);
    const caller = kind === 'ask' ? { to: run.id, type: id } : undefined;
    const receipt = { key: `run ${key}`, digest: '', keep: DAY };
    const envelope = { method, key, keep: DAY, caller, trace: run.trace ?? undefined };
    const post = to.post(kind, envelope, args, { receipt });
    return caller ? { state: 'started', value: storedId(id), post } : { state: 'completed', post };
  }
}
