import type { AnyStateMachine, InputFrom, OutputFrom } from 'xstate';
import { check, mustBe } from '../../core/index.js';
import { isMachine } from '../actor/definition.js';
import { ChartDriver, mustFitChart } from './chart/chart-driver.js';
import { checkDurable } from './chart/durability.js';
import { catalog, checkRunName, Definition, type Workflow } from './engine/definition.js';
import { Limiter, type WorkflowLimit } from './engine/limit.js';
import { BodyDriver } from './workflow/body-driver.js';
import { checkPromiseHooks } from './workflow/body-promises.js';
import { mustReplay } from './workflow/replay.js';
import type { Body, WorkflowContext } from './workflow/workflow-context.js';

/** The options of `defineWorkflow`. */
export interface WorkflowOptions<I = unknown> {
  /** Raise it for a change that old runs' histories would not fit, and keep the old definition for them. Default: 1. */
  version?: number | undefined;
  /** Runs beyond it wait, as `pending`. Default: none. */
  limit?: WorkflowLimit<I> | undefined;
}

function driverOf(name: string, code: unknown): Pick<Definition, 'createDriver' | 'mustFit'> {
  if (isMachine(code)) {
    checkDurable(name, code);
    return { createDriver: (claim) => new ChartDriver(claim, code), mustFit: (trial) => mustFitChart(code, trial) };
  }
  if (typeof code !== 'function') throw new TypeError(mustBe('body', 'a function or an XState machine', code));
  checkPromiseHooks();
  return {
    createDriver: (claim, learn) => new BodyDriver(claim, code as Body, learn),
    mustFit: (trial) => mustReplay(code as Body, trial),
  };
}

/** Makes an XState machine durable. Throws if it has a part that cannot be. */
export function defineWorkflow<Machine extends AnyStateMachine>(
  name: string,
  machine: Machine,
  options?: WorkflowOptions<InputFrom<Machine>>,
): Workflow<InputFrom<Machine>, OutputFrom<Machine>>;
/** Describes a workflow. `body` is replayed, so it must be deterministic, and await only what `wf` gives. */
export function defineWorkflow<I = undefined, O = unknown>(
  name: string,
  body: (input: I, wf: WorkflowContext) => O,
  options?: WorkflowOptions<NoInfer<I>>,
): Workflow<I, Awaited<O>>;
export function defineWorkflow(name: string, code: unknown, options?: WorkflowOptions<never>): object {
  checkRunName(name, 'name');
  check.options(options, { version: check.count(1), limit() {} });
  const limiter = options?.limit === undefined ? undefined : new Limiter(name, options.limit as WorkflowLimit);
  const { createDriver, mustFit } = driverOf(name, code);
  const definition = Object.freeze(
    new Definition(name, options?.version ?? 1, createDriver, mustFit, limiter, String(code)),
  );
  catalog.set(definition.key, definition);
  return definition;
}
