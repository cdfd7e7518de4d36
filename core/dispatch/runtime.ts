import type { Ports, Probe, Scheduler } from '../ports.js';
import { INITIAL_PHASE } from '../task/machine.js';
import type { ContinuationOptions, DispatchOptions, StreamOptions, TaskOptions } from '../task/options.js';
import type { Scope, Task, TaskContext } from '../task/task.js';
import { Pool, type PoolOptions } from '../threads/pool.js';
import type { Clock } from '../time/clock.js';
import { Admission } from './admission.js';
import { Events } from './events.js';
import { Lanes } from './lanes.js';
import type { Telemetry } from './telemetry.js';

export type Body<T> = (ctx: TaskContext) => T | PromiseLike<T>;
export type Sequel<T, U> = (done: Task<T>, ctx: TaskContext) => U | PromiseLike<U>;

/** Makes the tasks that have a body. Those are built on scopes and tasks, which therefore cannot import them. */
export interface TaskFactory {
  run<T>(owner: Scope, body: Body<T>, options: TaskOptions | undefined): Task<T>;
  dispatch<O>(owner: Scope, job: unknown, input: unknown, options: DispatchOptions | undefined): Task<O>;
  stream<O>(owner: Scope, job: unknown, input: unknown, options: StreamOptions | undefined): AsyncIterable<O>;
  continueWith<T, U>(task: Task<T>, body: Sequel<T, U>, options: ContinuationOptions | undefined): Task<U>;
}

interface Startable {
  begin(): void;
}

/** What all the scopes and tasks of one dispatcher share. */
export class Runtime {
  readonly clock: Clock;
  readonly scheduler: Scheduler;
  readonly probe: Probe | undefined;
  readonly random: () => number;
  readonly events: Events;
  readonly admission: Admission;
  readonly pool: Pool;
  readonly lanes = new Lanes();
  lastId = 0;
  telemetry: Telemetry | undefined = undefined;
  private starting: Startable[] = [];

  constructor(
    readonly ports: Ports,
    readonly tasks: TaskFactory,
    options: PoolOptions & { maxQueue: number },
  ) {
    this.clock = ports.clock;
    this.scheduler = ports.scheduler;
    this.probe = ports.probe;
    this.random = () => ports.random();
    this.events = new Events(ports.scheduler);
    this.admission = new Admission(options.maxQueue, ports.scheduler);
    this.pool = new Pool(ports, options, this.events);
  }

  /** Counts a new task and returns its id. */
  created(task: Task): number {
    this.probe?.narrator?.created(task);
    this.events.created(INITIAL_PHASE);
    return ++this.lastId;
  }

  /** Begins the task once the caller's code has run, after those that were put here before it. */
  startSoon(task: Startable): void {
    if (this.starting.push(task) === 1) this.scheduler.soon(this.startAll);
  }

  private readonly startAll = (): void => {
    const tasks = this.starting;
    this.starting = [];
    for (const task of tasks) task.begin();
  };
}
