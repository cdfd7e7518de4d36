import {
  ClosedError,
  check,
  mustBe,
  type Scope,
  scopeNode,
  type Task,
  type TaskNode,
  warnOnce,
} from '../../core/index.js';
import { digestOf, encode } from '../encoding/values.js';
import {
  type DeadLetterOptions,
  type DurableDeadLetter,
  type ListActorsOptions,
  listActorNames,
  listActors,
  listDeadLetters,
  settleDeadLetter,
} from './actor-lists.js';
import { ActorHandle, type DurableRef } from './actor-ref.js';
import { Addressee, type AnyMethods, type DurableActor } from './engine/address.js';
import { checkId, checkRunName, checkType, Definition, type Workflow, type WorkflowName } from './engine/definition.js';
import { EngineCore } from './engine/engine-core.js';
import { RunConflictError, UnknownWorkflowError } from './engine/errors.js';
import { newRun } from './engine/new-run.js';
import { unknownRun } from './engine/results.js';
import { needsPostgres } from './engine/transaction-step.js';
import { type EngineOptions, settingsOf } from './engine-options.js';
import {
  ASK_CHECKS,
  type AskOptions,
  LIST_CHECKS,
  type ListOptions,
  SEND_CHECKS,
  type SendOptions,
  START_CHECKS,
  type StartOptions,
} from './requests.js';
import { listingOf, type Run, RunHandle, type RunListing } from './run.js';
import type { Transactions } from './store/postgres/transactions.js';
import type { SqlClient } from './store/sql-client.js';
import { type Delivered, type Delivery, isActive, type Post } from './store/store.js';

/** The runs under one workflow's limit. */
export interface Backlog {
  readonly workflow: string;
  readonly concurrency: number | undefined;
  readonly rate: { readonly count: number; readonly per: number } | undefined;
  /** How many hold a place, and how many wait for one. */
  readonly running: number;
  readonly waiting: number;
  /** The keys with the most runs that wait. `since` is when the next in line began to. With no `key` function, the one key is `''`. */
  readonly keys: readonly {
    readonly key: string;
    readonly running: number;
    readonly waiting: number;
    readonly since: number | undefined;
  }[];
}

/** Starts, runs and finds the runs of one store. It is a daemon of its scope. */
export interface Engine extends AsyncDisposable {
  readonly task: Task<void>;
  /** Resolves once the run is stored. */
  start<I, O>(workflow: Workflow<I, O>, input: NoInfer<I>, options?: StartOptions): Promise<Run<O>>;
  start<O>(workflow: Workflow<undefined, O>): Promise<Run<O>>;
  /** By name: the newest version that this engine has. By name and version: one that another engine has. */
  start(workflow: string | WorkflowName, input?: unknown, options?: StartOptions): Promise<Run>;
  /** Resolves once the message is stored. It is kept until the run receives it. */
  send(id: string, type: string, payload?: unknown, options?: SendOptions): Promise<void>;
  /** Sends a message, and gives what the run's `wf.answer` replies; for a statechart, its `{ value, context }` after that event. */
  ask<R = unknown>(id: string, type: string, payload?: unknown, options?: AskOptions): Promise<R>;
  get<O = unknown>(id: string): Promise<Run<O> | undefined>;
  /** The newest first. */
  list(options?: ListOptions): Promise<RunListing[]>;
  /** What waits under each limit of the store, with at most `keys` of its keys. Default: 20. */
  backlogs(options?: { keys?: number | undefined }): Promise<Backlog[]>;
  /** A ref to one key of a durable actor. It does no I/O, and there is nothing to create. */
  actor<State, Methods>(actor: DurableActor<State, Methods>, key: string): DurableRef<State, Methods>;
  /** By name, for a client that has no definition. Its `read()` gives `undefined` for a key with no state. */
  actor<State = unknown, Methods = AnyMethods>(name: string, key: string): DurableRef<State, Methods>;
  /** The keys of an actor that have a state or mail, in order. */
  listActors(options: ListActorsOptions): Promise<string[]>;
  /** The names of the actors that have such a key. */
  actorNames(): Promise<string[]>;
  /** The tells and timers of durable actors whose handlers have failed, the oldest first. */
  deadLetters(options?: DeadLetterOptions): Promise<DurableDeadLetter[]>;
  /** Sends a dead letter again. Resolves with false if there is none with that id. */
  resendDeadLetter(id: number): Promise<boolean>;
  dropDeadLetter(id: number): Promise<boolean>;
  /** Deletes the runs that ended at least `olderThan` milliseconds ago, and gives how many. */
  prune(options: { olderThan: number }): Promise<number>;
  /** For tests, on a memory store: loses all that is not stored, as a `kill -9` would, and starts again. */
  crash(): void;
  /** Hands its runs back to the store, and closes that. */
  close(): Promise<void>;
}

const checkVersion = check.count(1);
/** Pruning goes in transactions of this many runs, so that the commits of others get in between. */
const PRUNE_BATCH = 500;

function deliveryOf(post: Post, payload: unknown, key: string): Delivery {
  return { ...post, key, digest: digestOf(post.kind, post.type, payload) };
}

function mustHaveTaken({ status, state }: Omit<Delivered, 'message'>, id: string, key: string | undefined): void {
  if (state === null) throw unknownRun(id);
  if (status === 'refused') throw new ClosedError(`Run "${id}" is ${state}, and takes no more messages.`);
  if (status === 'mismatch') {
    throw new RunConflictError(
      `The idempotencyKey "${key}" was used for another message to run "${id}": with another type or payload, or as a send and an ask. Use another key.`,
    );
  }
}

class EngineHandle implements Engine {
  readonly #core: EngineCore;

  constructor(core: EngineCore) {
    this.#core = core;
  }

  get task(): Task<void> {
    return this.#core.task;
  }

  async start<O>(workflow: unknown, input?: unknown, options?: StartOptions): Promise<Run<O>> {
    const core = this.#core;
    const definition = this.identify(workflow);
    check.options(options, START_CHECKS);
    const client = options?.transaction as SqlClient | undefined;
    const within = client && this.transactions();
    const run = newRun(core, definition, input, options);
    const { id, workflow: name, input: stored } = run;
    // A transaction of the user's would hold the lock of all gates for as long as it is open.
    const other = await (within ? within.create(client, { ...run, application: undefined }) : core.call('create', run));
    if ((other ?? name) !== name)
      throw new RunConflictError(`The id "${id}" belongs to a run of "${other}", not of "${name}". Use another id.`);
    if (other !== null && !core.isClosing) await this.warnOfOtherInput(id, name, stored);
    return new RunHandle(core, id);
  }

  async send(id: string, type: string, payload?: unknown, options?: SendOptions): Promise<void> {
    const core = this.#core;
    const post = this.postOf(id, 'message', type, payload);
    check.options(options, SEND_CHECKS);
    const { idempotencyKey, transaction } = options ?? {};
    const keyed = idempotencyKey === undefined ? undefined : deliveryOf(post, payload, `key ${idempotencyKey}`);
    if (transaction)
      mustHaveTaken(await this.transactions().deliver(transaction as SqlClient, keyed ?? post), id, idempotencyKey);
    else if (keyed) mustHaveTaken(await core.call('deliver', keyed), id, idempotencyKey);
    else {
      const state = await core.post(post);
      mustHaveTaken({ status: isActive(state) ? 'stored' : 'refused', state }, id, undefined);
    }
  }

  async ask<R>(id: string, type: string, payload?: unknown, options?: AskOptions): Promise<R> {
    const core = this.#core;
    const post = this.postOf(id, 'ask', type, payload);
    check.options(options, ASK_CHECKS);
    core.mustBeOpen();
    const { idempotencyKey, timeout = Infinity } = options ?? {};
    const key = idempotencyKey === undefined ? `ask ${core.token()}` : `key ${idempotencyKey}`;
    // A key of our own is never used for another message, so that needs no digest.
    const delivery = idempotencyKey === undefined ? { ...post, key, digest: '' } : deliveryOf(post, payload, key);
    const deliver = async (): Promise<{ message: number | null; isRepeat: boolean }> => {
      const delivered = await core.call('deliver', delivery);
      mustHaveTaken(delivered, id, idempotencyKey);
      return { message: delivered.message, isRepeat: delivered.status === 'repeated' };
    };
    return (await core.asks.wait(
      { id, key, timeout, silence: 'the run has ended', title: `The ask "${type}" of run "${id}"` },
      deliver,
    )) as R;
  }

  async get<O>(id: string): Promise<Run<O> | undefined> {
    checkId(id, 'id');
    return (await this.#core.call('get', [id])).length > 0 ? new RunHandle(this.#core, id) : undefined;
  }

  async list(options?: ListOptions): Promise<RunListing[]> {
    check.options(options, LIST_CHECKS);
    const { after, limit = 100 } = options ?? {};
    return (
      await this.#core.call('list', { ...options, after: after && { id: after.id, createdAt: after.createdAt }, limit })
    ).map(listingOf);
  }

  async backlogs(options?: { keys?: number | undefined }): Promise<Backlog[]> {
    check.options(options, { keys: check.count(0) });
    const backlogs = await this.#core.call('backlogs', options?.keys ?? 20);
    return backlogs.map(({ workflow, concurrency, count, per, running, waiting, keys }) => ({
      workflow,
      concurrency: concurrency ?? undefined,
      rate: count === null ? undefined : { count, per: per as number },
      running,
      waiting,
      keys: keys.map((key) => ({ ...key, since: key.since ?? undefined })),
    }));
  }

  actor<State, Methods>(actor: unknown, key: string): DurableRef<State, Methods> {
    return new ActorHandle(this.#core, actor, key);
  }

  listActors(options: ListActorsOptions): Promise<string[]> {
    return listActors(this.#core, options);
  }

  actorNames(): Promise<string[]> {
    return listActorNames(this.#core);
  }

  deadLetters(options?: DeadLetterOptions): Promise<DurableDeadLetter[]> {
    return listDeadLetters(this.#core, options);
  }

  resendDeadLetter(id: number): Promise<boolean> {
    return settleDeadLetter(this.#core, id, true);
  }

  dropDeadLetter(id: number): Promise<boolean> {
    return settleDeadLetter(this.#core, id, false);
  }

  async prune(options: { olderThan: number }): Promise<number> {
    check.options(options, { olderThan: check.time });
    check.time(options?.olderThan, 'olderThan');
    const age = Math.min(options.olderThan, Number.MAX_SAFE_INTEGER);
    let total = 0;
    for (let count = PRUNE_BATCH; count === PRUNE_BATCH; total += count)
      count = await this.#core.call('prune', { age, limit: PRUNE_BATCH });
    return total;
  }

  crash(): void {
    this.#core.crash();
  }

  close(): Promise<void> {
    return this.#core.close();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  private transactions(): Transactions {
    this.#core.mustBeOpen();
    if (this.#core.transactions) return this.#core.transactions;
    throw needsPostgres('"transaction"');
  }

  private postOf(to: string, kind: 'message' | 'ask', type: string, payload: unknown): Post {
    checkId(to, 'id');
    checkType(type);
    return { to, kind, type, payload: encode(payload, this.#core.maxValueSize, `The message "${type}"`) };
  }

  private async warnOfOtherInput(id: string, workflow: string, input: string): Promise<void> {
    const [record] = await this.#core.call('get', [id]);
    if (!record || record.input === input) return;
    warnOnce(
      `A run of "${workflow}" was started again under its id with another input than it has, which was ignored. Use another id for other work.`,
    );
  }

  private identify(workflow: unknown): Pick<Definition, 'name' | 'version'> & Partial<Definition> {
    const { workflows } = this.#core.settings;
    if (workflow instanceof Addressee)
      throw new TypeError(`"${workflow.name}" is a durable actor, which is not started. Use engine.actor(actor, key).`);
    const isOurs = workflow instanceof Definition;
    if (!isOurs && typeof workflow !== 'string') {
      const { name, version } = Object(workflow);
      if (typeof workflow !== 'object' || version === undefined)
        throw new TypeError(mustBe('workflow', 'made by defineWorkflow, or its name', workflow));
      checkRunName(name, 'workflow.name');
      checkVersion(version, 'workflow.version');
      return { name, version };
    }
    const [found] = workflows
      .filter(({ name, key }) => (isOurs ? key === workflow.key : name === workflow))
      .sort((a, b) => b.version - a.version);
    if (found) return found;
    const wanted = isOurs ? `"${workflow.name}" (version ${workflow.version})` : `"${workflow}"`;
    const known = workflows.map(({ name, version }) => `${name} (version ${version})`).join(', ') || 'none';
    throw new UnknownWorkflowError(`The engine has no workflow ${wanted}. It has: ${known}. Add it to "workflows".`);
  }
}

/** Opens a store, making it if there is none, and resumes its unfinished runs. */
export function openEngine(scope: Scope, options: EngineOptions): Promise<Engine> {
  const core = new EngineCore(scopeNode(scope), settingsOf(options));
  // Not `wait()`, or a deadlock's report would say that the caller still waits for the engine.
  const ended = new Promise((taskEnded) => (core.task as TaskNode).watch({ taskEnded }));
  return Promise.race([core.opened.then(() => true), ended.then(() => false)]).then((isOpen) => {
    if (!isOpen) throw core.task.error;
    return new EngineHandle(core);
  });
}
