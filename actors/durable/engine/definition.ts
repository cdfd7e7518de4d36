import { createHash } from 'node:crypto';
import { check, mustBe, type Runtime } from '../../../core/index.js';
import { isActor } from '../store/actor-store.js';
import { type ClaimedRun, type Entry, keyOf, type Limit } from '../store/store.js';
import type { Claim } from './claim.js';
import type { Limiter } from './limit.js';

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

/** All that the engine knows of a kind of run. One is made for a claim that has no cached run to go on with. */
export interface Driver {
  /** Takes the run from what is stored to its next long wait, or to its end. */
  drive(): Promise<void>;
  /** Whether, having parked the run, it could go on from there under the next claim. */
  readonly isResumable?: boolean;
  resume?(claim: Claim): Promise<void>;
}

/** `learn` hears of each workflow that the run starts as a child. */
export type DriverFactory = (claim: Claim, learn: (child: Definition) => void) => Driver;

/** A run as a claim would find it, to try code on. */
export interface Trial {
  readonly run: Pick<
    ClaimedRun,
    'id' | 'workflow' | 'input' | 'snapshot' | 'seed' | 'format' | 'startedAt' | 'isFresh'
  >;
  readonly runtime: Runtime;
  readonly maxValueSize: number;
  /** Empty for a statechart, which needs only its snapshot. */
  readonly history: readonly Entry[];
}

/** A workflow as the engine sees it. */
export class Definition {
  readonly key: string;

  constructor(
    readonly name: string,
    readonly version: number,
    readonly createDriver: DriverFactory,
    /** Throws what would keep a driver from going on with the run. It has no effect. */
    readonly mustFit: (trial: Trial) => void | Promise<void>,
    readonly limiter: Limiter | undefined,
    /** The text of its body, by which one deploy is told from the next. */
    readonly source: string,
    /** Present for a durable actor, whose rows all have `version` 1 whatever that of its code. */
    readonly actor?: { readonly version: number },
  ) {
    this.key = keyOf(name, version);
  }
}

/**
 * Every workflow defined so far. A parent that waits for its child is not replayed, so after a
 * restart nothing else could tell an engine of a child's workflow that it was not opened with.
 */
export const catalog = new Map<string, Definition>();

/** A digest of the code of an engine that may claim these. */
export const buildOf = (definitions: readonly Definition[]): string =>
  createHash('sha256')
    .update(definitions.map(({ source }) => source).join())
    .digest('base64')
    .slice(0, 12);

const LONGEST_NAME = 512;

/** For ids, names and types. Half a surrogate pair is no Unicode, and no database would keep it. */
export const checkName = check.that(
  `a string of 1 to ${LONGEST_NAME} characters, in well-formed Unicode`,
  (value) => typeof value === 'string' && value !== '' && value.length <= LONGEST_NAME && value.isWellFormed(),
);

/** For the ids and names of runs, which share a table with those of actors. */
export function checkRunName(value: unknown, name: string): void {
  checkName(value, name);
  if (isActor(value as string))
    throw new TypeError(mustBe(name, "free of the mark that an actor's id begins with", value));
}

export function readWorkflow(workflow: unknown, name = 'workflow'): Definition {
  if (workflow instanceof Definition) return workflow;
  throw new TypeError(mustBe(name, 'made by defineWorkflow', workflow));
}

/** The limit of each of these workflows: that of its newest version which has one. */
export function limitsOf(definitions: readonly Definition[]): { workflow: string; limit: Limit | null }[] {
  const limits = new Map<string, Limit | null>();
  for (const { name, limiter } of definitions.toSorted((a, b) => a.version - b.version))
    limits.set(name, limiter?.limit ?? limits.get(name) ?? null);
  return Array.from(limits, ([workflow, limit]) => ({ workflow, limit }));
}

/** Not `checkName`: the id of a scheduled run is longer than its schedule's name. */
export function checkId(id: unknown, name: string): void {
  if (typeof id !== 'string' || !id.isWellFormed() || isActor(id)) throw new TypeError(mustBe(name, "a run's id", id));
}

export function checkType(type: string): void {
  checkName(type, 'type');
  if (/^(xstate|callboard)\./.test(type))
    throw new TypeError(mustBe('type', 'outside "xstate." and "callboard."', type));
}
