import {
  ClosedError,
  check,
  mustBe,
  type Scope,
  scopeNode,
  type Task,
  type TaskNode,
  type TaskState,
  warnOnce,
} from '../../core/index.js';
import { DEFAULT_MAX_SIZE, encode } from '../encoding/values.js';
import { checkName, Definition, readWorkflow, type Workflow, type WorkflowName } from './engine/definition.js';
import { EngineCore, type Settings } from './engine/engine-core.js';
import { RunConflictError, UnknownWorkflowError } from './engine/errors.js';
import { type CronSchedule, Ticker } from './engine/schedule.js';
import { listingOf, type Run, RunHandle, type RunListing } from './run.js';
import { checkLocation } from './store/location.js';
import { isActive } from './store/store.js';

/** The options of `openEngine`. */
export interface EngineOptions {
  /** The path of a SQLite file, a `postgres://` URL, or `':memory:'`. Engines of one dispatcher share a `':memory:name'`. */
  store: string;
  /** Whether to make the store if there is none. Default: true. */
  create?: boolean | undefined;
  /** What this engine can start and run, each version that still has runs. Default: none. */
  workflows?: readonly Workflow[] | undefined;
  schedules?: readonly CronSchedule[] | undefined;
  /** How long the runs of an engine that has died wait for another. Default: 15,000. */
  lease?: number | undefined;
  /** The most runs in progress on this engine. One that waits long does not count. With 0, it runs none. Default: 1,000. */
  concurrency?: number | undefined;
  /** The most waiting runs that are kept in memory, so that their next event needs no replay. Default: 1,000. */
  cache?: number | undefined;
  /** The most bytes in one stored input, result, message or state. Default: 8 MiB. */
  maxValueSize?: number | undefined;
  /** How long `close()` lets running steps go on before it cancels them. Default: 5,000. */
  grace?: number | undefined;
}

/** The options of `engine.start`. */
export interface StartOptions {
  /** Starting the same id again gives the same run. Default: a random one. */
  id?: string | undefined;
}

/** The options of `engine.list`. */
export interface ListOptions {
  workflow?: string | undefined;
  state?: TaskState | undefined;
  /** Only the children of this run. */
  parent?: string | undefined;
  /** The last run of the page before. */
  after?: Pick<RunListing, 'id' | 'createdAt'> | undefined;
  /** Default: 100. */
  limit?: number | undefined;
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
  send(id: string, type: string, payload?: unknown): Promise<void>;
  get<O = unknown>(id: string): Promise<Run<O> | undefined>;
  /** The newest first. */
  list(options?: ListOptions): Promise<RunListing[]>;
  /** Deletes the runs that ended at least `olderThan` milliseconds ago, and gives how many. */
  prune(options: { olderThan: number }): Promise<number>;
  /** For tests, on a memory store: loses all that is not stored, as a `kill -9` would, and starts again. */
  crash(): void;
  /** Hands its runs back to the store, and closes that. */
  close(): Promise<void>;
}

const checkList = check.that('an array', Array.isArray);
const checkCapacity = (value: unknown, name: string): void => void (value === 0 || check.limit(value, name));
const CHECKS = {
  store: checkLocation,
  create: check.boolean,
  workflows: checkList,
  schedules: checkList,
  lease: check.number('a finite time in milliseconds above 0', (ms) => ms > 0 && ms < Infinity),
  concurrency: checkCapacity,
  cache: checkCapacity,
  maxValueSize: check.count(1),
  grace: check.time,
};
const LIST_CHECKS = {
  workflow: checkName,
  state: check.oneOf('pending', 'running', 'completed', 'faulted', 'cancelled'),
  parent: checkId,
  after: check.that(
    'a run from list()',
    (value) => typeof Object(value).id === 'string' && Number.isFinite(Object(value).createdAt),
  ),
  limit: check.count(1),
};
const checkVersion = check.count(1);
/** Pruning goes in transactions of this many runs, so that the commits of others get in between. */
const PRUNE_BATCH = 500;

/** Not `checkName`: the id of a scheduled run is longer than its schedule's name. */
function checkId(id: unknown, name: string): void {
  if (typeof id !== 'string' || !id.isWellFormed()) throw new TypeError(mustBe(name, "a run's id", id));
}

function findTwin<T>(items: readonly T[], keyOf: (item: T) => string): T | undefined {
  return items.find((item, index) =>
    items.slice(0, index).some((other) => other !== item && keyOf(other) === keyOf(item)),
  );
}

function settingsOf(options: EngineOptions): Settings {
  if (typeof options === 'string') throw new TypeError('"options" must be an object, such as { store }.');
  check.options(options, CHECKS);
  CHECKS.store(options?.store, 'store');
  const { store, lease = 15_000, concurrency = 1_000, maxValueSize = DEFAULT_MAX_SIZE, grace = 5_000 } = options;
  const { create = true, cache = 1_000 } = options;
  const tickers = (options.schedules ?? []).map((schedule, index) => new Ticker(schedule, `schedules[${index}]`));
  const listed = (options.workflows ?? []).map((workflow, index) => readWorkflow(workflow, `workflows[${index}]`));
  const workflows = [...new Set([...listed, ...tickers.map(({ definition }) => definition)])];
  const [workflow, ticker] = [findTwin(workflows, ({ key }) => key), findTwin(tickers, ({ name }) => name)];
  if (workflow)
    throw new TypeError(
      `"workflows" has two of "${workflow.name}" with version ${workflow.version}. Give one another version.`,
    );
  if (ticker) throw new TypeError(`"schedules" has two named "${ticker.name}". Rename one.`);
  return { store, create, workflows, tickers, lease, concurrency, cache, maxValueSize, grace };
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
    const { name, version } = this.identify(workflow);
    check.options(options, { id: checkName });
    const id = options?.id ?? core.token();
    const stored = encode(input, core.maxValueSize, `The input of "${name}"`);
    const other = await core.call('create', {
      id,
      workflow: name,
      version,
      input: stored,
      seed: core.token(),
      parent: null,
      trace: core.runtime.telemetry?.traceRun(name, id, true) ?? null,
    });
    if ((other ?? name) !== name)
      throw new RunConflictError(`The id "${id}" belongs to a run of "${other}", not of "${name}". Use another id.`);
    if (other !== null && !core.isClosing) await this.warnOfOtherInput(id, name, stored);
    return new RunHandle(core, id);
  }

  async send(id: string, type: string, payload?: unknown): Promise<void> {
    const core = this.#core;
    checkId(id, 'id');
    checkName(type, 'type');
    if (/^(xstate|callboard)\./.test(type))
      throw new TypeError(mustBe('type', 'outside "xstate." and "callboard."', type));
    const state = await core.post({
      to: id,
      kind: 'message',
      type,
      payload: encode(payload, core.maxValueSize, `The message "${type}"`),
    });
    if (!isActive(state)) throw new ClosedError(`Run "${id}" is ${state}, and takes no more messages.`);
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

  private async warnOfOtherInput(id: string, workflow: string, input: string): Promise<void> {
    const [record] = await this.#core.call('get', [id]);
    if (!record || record.input === input) return;
    warnOnce(
      `A run of "${workflow}" was started again under its id with another input than it has, which was ignored. Use another id for other work.`,
    );
  }

  private identify(workflow: unknown): { name: string; version: number } {
    const { workflows } = this.#core.settings;
    const isOurs = workflow instanceof Definition;
    if (!isOurs && typeof workflow !== 'string') {
      const { name, version } = Object(workflow);
      if (typeof workflow !== 'object' || version === undefined)
        throw new TypeError(mustBe('workflow', 'made by defineWorkflow, or its name', workflow));
      checkName(name, 'workflow.name');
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
