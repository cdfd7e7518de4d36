// The entry of 'callboard/workflow'.

export { type Copied, copyRuns } from './copy.js';
export { defineWorkflow, type Workflow, type WorkflowOptions } from './definition.js';
export { type Engine, type EngineOptions, type ListOptions, openEngine, type StartOptions } from './engine.js';
export * from './errors.js';
export type { HistoryEntry, Run, RunInfo, RunListing } from './run.js';
export type { CronSchedule } from './schedule.js';
export type { StepContext, StepOptions, WorkflowContext } from './workflow-context.js';
