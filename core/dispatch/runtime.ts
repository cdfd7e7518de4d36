import { checkFunction } from '../arguments.js';
import type { Ports, Probe, Scheduler } from '../ports.js';
import { initialPhase } from '../task/machine.js';
import {
  CONTINUATION_CHECKS,
  type ContinuationOptions,
  DISPATCH_CHECKS,
  type DispatchOptions,
  RUN_CHECKS,
  readOptions,
  STREAM_CHECKS,
  type StreamOptions,
  type TaskOptions,
} from '../task/options.js';
import type { ScopeNode } from '../task/scope-node.js';
import type { Task } from '../task/task.js';
import type { TaskNode } from '../task/task-node.js';
import { readJob } from '../threads/job.js';
import { Pool, type PoolOptions } from '../threads/pool.js';
import type { Clock } from '../time/clock.js';
import { Admission } from './admission.js';
import { Continuation, type Sequel } from './continuation.js';
import { Events } from './events.js';
import { JobTask } from './job-task.js';
import { Lanes } from './lanes.js';
import { type Body, LocalTask } from './local-task.js';
import { streamOf } from './stream.js';
import type { Telemetry } from './telemetry.js';

/** What all the scopes and tasks of one dispatcher share, and the one place where tasks are made. */
export class Runtime {
  readonly clock: Clock;
  readonly scheduler: Scheduler;
  readonly probe: Probe | undefined;
  readonly random: () => number;
  readonly events: Events;
  readonly admission: Admission;
  readonly pool: Pool;
  readonly initialPhase = initialPhase();
  readonly lanes = new Lanes();
  lastId = 0;
  telemetry: Telemetry | undefined = undefined;
  private starting: LocalTask<unknown>[] = [];

  constructor(
    readonly ports: Ports,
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
  created(): number {
    this.events.created(this.initialPhase);
    return ++this.lastId;
  }

  run<T>(owner: ScopeNode, body: Body<T>, options: TaskOptions | undefined): Task<T> {
    checkFunction(body, 'body');
    return new LocalTask(owner, body, readOptions(options, RUN_CHECKS)).submit();
  }

  dispatch<O>(owner: ScopeNode, job: unknown, input: unknown, given: DispatchOptions | undefined): Task<O> {
    const definition = readJob(job);
    const options = readOptions(given, DISPATCH_CHECKS);
    if (definition.isGenerator) throw new TypeError(`"job" is a generator: use stream() for "${definition.name}".`);
    if (options.retry && options.transfer?.length) {
      throw new TypeError('"retry" cannot be combined with "transfer": the first attempt takes the buffers away.');
    }
    return new JobTask<O>(owner, definition, options).submitWith(input);
  }

  stream<O>(owner: ScopeNode, job: unknown, input: unknown, options: StreamOptions | undefined): AsyncIterable<O> {
    return streamOf(owner, readJob(job), input, readOptions(options, STREAM_CHECKS));
  }

  continueWith<T, U>(task: TaskNode<T>, body: Sequel<T, U>, options: ContinuationOptions | undefined): Task<U> {
    checkFunction(body, 'body');
    return new Continuation(task, body, readOptions(options, CONTINUATION_CHECKS)).submit();
  }

  /** Begins the task once the caller's code has run, after those that were put here before it. */
  startSoon(task: LocalTask<unknown>): void {
    if (this.starting.push(task) === 1) this.scheduler.soon(this.startAll);
  }

  private readonly startAll = (): void => {
    const tasks = this.starting;
    this.starting = [];
    for (const task of tasks) task.begin();
  };
}
