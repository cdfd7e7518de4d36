// The entry of 'callboard/workflow'.

export { NotStorableError, StoreError } from '../encoding/errors.js';
export { type ClassOptions, registerClass } from '../encoding/register-class.js';
export type { DurableActorContext } from './actor/actor-context.js';
export type { DurableDeadLetter } from './actor-lists.js';
export type { DurableActorInfo, DurableRef, TellOptions } from './actor-ref.js';
export { type CheckOptions, checkRuns, type Misfit } from './check-runs.js';
export { type Copied, copyRuns } from './copy.js';
export { type DurableActorOptions, defineDurableActor } from './define-actor.js';
export { defineWorkflow, type WorkflowOptions } from './define-workflow.js';
export type { DurableActor } from './engine/address.js';
export type { Workflow } from './engine/definition.js';
export { RunConflictError, TakeoverLimitError, UnknownRunError, UnknownWorkflowError } from './engine/errors.js';
export type { WorkflowLimit } from './engine/limit.js';
export type { CronSchedule } from './engine/schedule.js';
export type { StepContext } from './engine/step.js';
export type { EngineOptions } from './engine-options.js';
export { type Backlog, type Engine, openEngine } from './open-engine.js';
export type { AskOptions, ListOptions, SendOptions, StartOptions } from './requests.js';
export type { HistoryEntry, Run, RunInfo, RunListing } from './run.js';
export type { StepOptions, WorkflowContext } from './workflow/workflow-context.js';
