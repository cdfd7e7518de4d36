import {
  checkFunction,
  checkOptions,
  checkTime,
  DISPATCH_CHECKS,
  type Job,
  readJob,
  type Task,
} from '../../core/index.js';
import { type Body, checkName, type Definition, readWorkflow, type Workflow } from './definition.js';
import type { Execution } from './execution.js';
import type { StepWork } from './step.js';
import { decode, encode } from './values.js';
import type { OperationOptions, StepOptions, WorkflowContext } from './workflow-context.js';

const { shield, retry, timeout, grace, priority, thread } = DISPATCH_CHECKS;
const STEP_CHECKS = { shield, retry, timeout, grace, undo: checkFunction };
const JOB_CHECKS = { ...STEP_CHECKS, name: checkName, priority, thread };
const CHILD_CHECKS = { shield, id: checkName, undo: checkFunction };

/** Calls a workflow's body with its `wf`. `learn` hears of each workflow that it starts as a child. */
export function callBody(body: Body, execution: Execution, maxSize: number, learn: (child: Definition) => void): void {
  const { id, input } = execution.claim;
  const step = <T>(name: string, work: StepWork, options: object | undefined): Task<T> =>
    execution.start(name, { kind: 'step', work }, { ...options }) as Task<T>;
  const wf: WorkflowContext = {
    id,
    get cancelRequested() {
      return execution.cancellation !== undefined;
    },
    step(name, work, options) {
      execution.mustBeOpen('step');
      checkName(name, 'name');
      checkFunction(work, 'body');
      checkOptions(options, STEP_CHECKS);
      return step(name, work, options);
    },
    dispatch<I, O>(job: Job<I, O>, jobInput: I, options?: StepOptions<O> & { name?: string | undefined }) {
      execution.mustBeOpen('dispatch');
      const definition = readJob(job);
      if (definition.isGenerator) throw new TypeError(`"job" is a generator, which "${job.name}" cannot be as a step.`);
      checkOptions(options, JOB_CHECKS);
      return step<O>(options?.name ?? job.name, { job: definition, input: jobInput }, options);
    },
    sleep(ms, options) {
      execution.mustBeOpen('sleep');
      checkTime(ms, 'ms');
      checkOptions(options, { shield });
      return execution.start('sleep', { kind: 'sleep', ms }, { ...options }) as Task<void>;
    },
    receive<T>(type: string, options?: OperationOptions & { timeout?: number | undefined }) {
      execution.mustBeOpen('receive');
      checkName(type, 'type');
      checkOptions(options, { shield, timeout });
      return execution.start(type, { kind: 'receive', ms: options?.timeout ?? Infinity }, { ...options }) as Task<T>;
    },
    child<I, O>(workflow: Workflow<I, O>, childInput: I, options?: { id?: string | undefined }) {
      execution.mustBeOpen('child');
      const definition = readWorkflow(workflow);
      checkOptions(options, CHILD_CHECKS);
      const stored = encode(childInput, maxSize, `The input of "${definition.name}"`);
      learn(definition);
      return execution.start(
        definition.name,
        { kind: 'child', definition, input: stored, id: options?.id },
        { ...(options as object) },
      ) as Task<O>;
    },
    now: () => execution.time,
    random: () => execution.random(),
    continueAsNew(next) {
      execution.mustBeOpen('continueAsNew');
      execution.end({ state: 'renewed', value: encode(next, maxSize, `The next input of run "${id}"`) });
      return new Promise(() => {});
    },
  };
  const given = decode(input);
  const run = async (): Promise<void> => {
    const result = await body(given, wf);
    execution.end({ state: 'completed', value: encode(result, maxSize, `The result of run "${id}"`) });
  };
  run().catch((error) => execution.threw(error));
}
