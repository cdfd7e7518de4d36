import type { AnyStateMachine, InputFrom, OutputFrom } from 'xstate';
import { checkCount, checkOptions, checkThat, mustBe } from '../../core/index.js';
import { isMachine } from '../actor/definition.js';
import { checkDurable } from './chart/durability.js';
import { keyOf } from './stores/store.js';
import type { WorkflowContext } from './workflow-context.js';

declare const signature: unique symbol;

/** Code that runs durably. A run keeps the name and version that it began with. */
export interface Workflow<I = never, O = unknown> {
  readonly name: string;
  readonly version: number;
  /** Exists for the type checker only. */
  readonly [signature]: (input: I) => O;
}

/** A workflow that only another engine has. A `Workflow` is none, so that its input is always checked. */
export interface WorkflowName {
  readonly name: string;
  readonly version: number;
  readonly [signature]?: never;
}

/** The options of `defineWorkflow`. */
export interface WorkflowOptions {
  /** Raise it for a change that old runs' histories would not fit, and keep the old definition for them. Default: 1. */
  version?: number | undefined;
}

export type Body = (input: unknown, wf: WorkflowContext) => unknown;

/** A workflow as the inside sees it. It has a body or a machine. */
export class Definition {
  readonly key: string;

  constructor(
    readonly name: string,
    readonly version: number,
    readonly body: Body | undefined,
    readonly machine: AnyStateMachine | undefined,
  ) {
    this.key = keyOf(name, version);
  }
}

/**
 * Every workflow defined so far. A parent that waits for its child is not replayed, so after a
 * restart nothing else could tell an engine of a child's workflow that it was not opened with.
 */
export const catalog = new Map<string, Definition>();

const LONGEST_NAME = 512;

/** For ids, names and types. Half a surrogate pair is no Unicode, and no database would keep it. */
export const checkName = checkThat(
  `a string of 1 to ${LONGEST_NAME} characters, in well-formed Unicode`,
  (value) => typeof value === 'string' && value !== '' && value.length <= LONGEST_NAME && value.isWellFormed(),
);

export function readWorkflow(workflow: unknown, name = 'workflow'): Definition {
  if (workflow instanceof Definition) return workflow;
  throw new TypeError(mustBe(name, 'made by defineWorkflow', workflow));
}

/** Makes an XState machine durable. Throws if it has a part that cannot be. */
export function defineWorkflow<Machine extends AnyStateMachine>(
  name: string,
  machine: Machine,
  options?: WorkflowOptions,
): Workflow<InputFrom<Machine>, OutputFrom<Machine>>;
/** Describes a workflow. `body` is replayed, so it must be deterministic, and await only what `wf` gives. */
export function defineWorkflow<I = undefined, O = unknown>(
  name: string,
  body: (input: I, wf: WorkflowContext) => O,
  options?: WorkflowOptions,
): Workflow<I, Awaited<O>>;
export function defineWorkflow(name: string, code: unknown, options?: WorkflowOptions): object {
  checkName(name, 'name');
  checkOptions(options, { version: checkCount(1) });
  const machine = isMachine(code) ? code : undefined;
  if (machine) checkDurable(name, machine);
  else if (typeof code !== 'function') throw new TypeError(mustBe('body', 'a function or an XState machine', code));
  const definition = Object.freeze(
    new Definition(name, options?.version ?? 1, machine ? undefined : (code as Body), machine),
  );
  catalog.set(definition.key, definition);
  return definition;
}
