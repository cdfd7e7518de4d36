import * as check from '../check.js';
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
import type { Task } from '../task/task.js';
import type { ScopeNode, TaskNode } from '../task/task-node.js';
import { readJob } from '../threads/job.js';
import { Continuation } from './continuation.js';
import { JobTask } from './job-task.js';
import { LocalTask } from './local-task.js';
import type { Body, Sequel, TaskFactory } from './runtime.js';
import { streamOf } from './stream.js';

/** Checks the arguments of a scope's calls, and makes their tasks. */
export const taskFactory: TaskFactory = {
  run<T>(owner: ScopeNode, body: Body<T>, options: TaskOptions | undefined): Task<T> {
    check.callable(body, 'body');
    return new LocalTask(owner, body, readOptions(options, RUN_CHECKS)).submit();
  },

  dispatch<O>(owner: ScopeNode, job: unknown, input: unknown, given: DispatchOptions | undefined): Task<O> {
    const definition = readJob(job);
    const options = readOptions(given, DISPATCH_CHECKS);
    if (definition.isGenerator) throw new TypeError(`"job" is a generator: use stream() for "${definition.name}".`);
    if (options.retry && options.transfer?.length) {
      throw new TypeError('"retry" cannot be combined with "transfer": the first attempt takes the buffers away.');
    }
    return new JobTask<O>(owner, definition, options).submitWith(input);
  },

  stream<O>(owner: ScopeNode, job: unknown, input: unknown, options: StreamOptions | undefined): AsyncIterable<O> {
    return streamOf(owner, readJob(job), input, readOptions(options, STREAM_CHECKS));
  },

  continueWith<T, U>(task: TaskNode<T>, body: Sequel<T, U>, options: ContinuationOptions | undefined): Task<U> {
    check.callable(body, 'body');
    return new Continuation(task, body, readOptions(options, CONTINUATION_CHECKS)).submit();
  },
};
