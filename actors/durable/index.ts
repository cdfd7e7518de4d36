// The entry of 'callboard/workflow'.

export { NotStorableError, StoreError } from '../encoding/errors.js';
export { type ClassOptions, registerClass } from '../encoding/register-class.js';
export { type Copied, copyRuns } from './copy.js';
export { defineWorkflow, type WorkflowOptions } from './define-workflow.js';
export type { Workflow } from './engine/definition.js';
export { RunConflictError, TakeoverLimitError, UnknownRunError, UnknownWorkflowError } from './engine/errors.js';
export type { CronSchedule } from './engine/schedule.js';
export type { StepContext } from './engine/step.js';
export { type Engine, type EngineOptions, type ListOptions, openEngine, type StartOptions } from './open-engine.js';
export type { HistoryEntry, Run, RunInfo, RunListing } from './run.js';
export type { StepOptions, WorkflowContext } from './workflow/workflow-context.js';
