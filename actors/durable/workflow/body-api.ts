import { check, codec, DISPATCH_CHECKS, type Job, readJob, type Task } from '../../../core/index.js';
import { decode, encode } from '../../encoding/values.js';
import { Address, callerOf } from '../engine/address.js';
import { checkName, type Definition, readWorkflow, type Workflow } from '../engine/definition.js';
import type { StepContext, StepWork } from '../engine/step.js';
import type { TransactionBody } from '../engine/transaction-step.js';
import type { Execution } from './execution.js';
import { fingerprintOf, jobFingerprintOf } from './fingerprint.js';
import type { Body, OperationOptions, StepOptions, WorkflowContext } from './workflow-context.js';

const { shield, retry, timeout, grace, priority, thread } = DISPATCH_CHECKS;
const STEP_CHECKS = { shield, retry, timeout, grace, undo: check.callable };
const JOB_CHECKS = { ...STEP_CHECKS, name: checkName, priority, thread };
const CHILD_CHECKS = { shield, id: checkName, undo: check.callable };

/** The input as it is at the call, as for any dispatch. If it cannot cross, the attempt says so. */
function copyOf(input: unknown, job: string): unknown {
  try {
    return codec.keep(codec.seal(input, 'input', job), 'input', job);
  } catch {
    return input;
  }
}

/** Calls a workflow's body with its `wf`. `learn` hears of each workflow that it starts as a child. */
export function callBody(
  body: Body,
  execution: Execution,
  input: string,
  maxSize: number,
  learn: (child: Definition) => void,
): void {
  const { id } = execution;
  const step = <T>(name: string, work: StepWork, options: object | undefined, fingerprint?: string): Task<T> =>
    execution.start(name, { kind: 'step', work, fingerprint }, { ...options }) as Task<T>;
  const wf: WorkflowContext = {
    id,
    get cancelRequested() {
      return execution.cancellation !== undefined;
    },
    step(name, work, options) {
      execution.mustBeOpen('step');
      checkName(name, 'name');
      check.callable(work, 'body');
      check.options(options, STEP_CHECKS);
      return step(name, work, options);
    },
    dispatch<I, O>(job: Job<I, O>, jobInput: I, options?: StepOptions<O> & { name?: string | undefined }) {
      execution.mustBeOpen('dispatch');
      const definition = readJob(job);
      if (definition.isGenerator) throw new TypeError(`"job" is a generator, which "${job.name}" cannot be as a step.`);
      check.options(options, JOB_CHECKS);
      const work = { job: definition, input: copyOf(jobInput, job.name) };
      return step<O>(options?.name ?? job.name, work, options, jobFingerprintOf(job.name, jobInput));
    },
    sleep(ms, options) {
      execution.mustBeOpen('sleep');
      check.time(ms, 'ms');
      check.options(options, { shield });
      return execution.start('sleep', { kind: 'sleep', ms, fingerprint: String(ms) }, { ...options }) as Task<void>;
    },
    receive<T>(type: string, options?: OperationOptions & { timeout?: number | undefined }) {
      execution.mustBeOpen('receive');
      checkName(type, 'type');
      check.options(options, { shield, timeout });
      return execution.start(type, { kind: 'receive', ms: options?.timeout ?? Infinity }, { ...options }) as Task<T>;
    },
    answer<P, R>(
      type: string,
      handler: (payload: P) => R,
      options?: OperationOptions & { timeout?: number | undefined },
    ) {
      execution.mustBeOpen('answer');
      checkName(type, 'type');
      check.callable(handler, 'handler');
      check.options(options, { shield, timeout });
      const purpose = {
        kind: 'receive',
        ms: options?.timeout ?? Infinity,
        handler: handler as (payload: unknown) => R,
      } as const;
      return execution.start(type, purpose, { ...options }) as Task<Awaited<R>>;
    },
    transaction<T, Client>(
      name: string,
      work: (client: Client, ctx: StepContext) => T | PromiseLike<T>,
      options?: StepOptions<T>,
    ) {
      execution.mustBeOpen('transaction');
      checkName(name, 'name');
      check.callable(work, 'body');
      check.options(options, STEP_CHECKS);
      return execution.start(
        name,
        { kind: 'step', transaction: work as TransactionBody },
        { ...(options as object) },
      ) as Task<T>;
    },
    progress(value) {
      execution.mustBeOpen('progress');
      execution.outputs.report(encode(value, maxSize, `The progress of run "${id}"`));
    },
    patched(name) {
      execution.mustBeOpen('patched');
      checkName(name, 'name');
      return execution.outputs.patched(name);
    },
    child<I, O>(workflow: Workflow<I, O>, childInput: I, options?: { id?: string | undefined }) {
      execution.mustBeOpen('child');
      const definition = readWorkflow(workflow);
      check.options(options, CHILD_CHECKS);
      const stored = encode(childInput, maxSize, `The input of "${definition.name}"`);
      learn(definition);
      return execution.start(
        definition.name,
        { kind: 'child', definition, input: stored, id: options?.id, fingerprint: fingerprintOf(stored, options?.id) },
        { ...(options as object) },
      ) as Task<O>;
    },
    actor(actor: unknown, key: string, options?: OperationOptions) {
      const to = new Address(actor, key);
      check.options(options, { shield });
      const given = { ...options };
      const callerFor = (kind: 'message' | 'ask'): never =>
        callerOf((method, args) => {
          execution.mustBeOpen('actor');
          const input = to.encode(method, args, maxSize);
          const purpose = {
            kind: 'child',
            call: { to, kind, method },
            input,
            id: undefined,
            fingerprint: fingerprintOf(input, key),
          } as const;
          return execution.start(`${to.actor.name}.${method}`, purpose, given);
        });
      return { tell: callerFor('message'), ask: callerFor('ask') };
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
  const settle = async (): Promise<void> => {
    const result = await body(given, wf);
    execution.end({ state: 'completed', value: encode(result, maxSize, `The result of run "${id}"`) });
  };
  settle().catch((error) => execution.threw(error));
}
