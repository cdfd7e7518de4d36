// The least that a program of the release could give for each type that it has to write itself. In the report, a new
// required member looks like any other addition. Here it does not compile.

import type * as main from 'callboard';
import type * as cluster from 'callboard/cluster';
import type * as inspector from 'callboard/inspector';
import type * as testing from 'callboard/testing';
import type * as workflow from 'callboard/workflow';

declare const wf: workflow.WorkflowContext;
declare const flow: workflow.Workflow<undefined, number>;
declare const engine: workflow.Engine;
declare const scope: main.Scope;
declare const job: main.Job<number, number>;
declare const callboard: typeof main;

({}) satisfies main.ActorOptions;
({}) satisfies main.Backoff;
({}) satisfies main.ChildOptions;
({}) satisfies main.ContinuationOptions;
({}) satisfies main.DispatcherOptions;
({}) satisfies main.DispatchOptions;
({}) satisfies main.FromJobOptions;
({}) satisfies main.LoopOptions;
({ size: 1 }) satisfies main.PoolOptions;
({ attempts: 1 }) satisfies main.RetryOptions;
({}) satisfies main.StreamOptions;
({}) satisfies main.SupervisorOptions;
({}) satisfies main.TaskOptions;
({}) satisfies main.TimerOptions;
({}) satisfies main.TimerSchedule;
({}) satisfies main.WaitOptions;
({ url: '' }) satisfies cluster.ClusterOptions;
({}) satisfies cluster.RemoteOptions;
({ url: '', jobs: [job] }) satisfies cluster.ServeOptions;
({}) satisfies inspector.InspectorOptions;
({}) satisfies inspector.TelemetryOptions;
({}) satisfies testing.ExploreOptions;
({}) satisfies testing.Faults;
({}) satisfies testing.SimulateOptions;
({ name: '', cron: '', workflow: flow }) satisfies workflow.CronSchedule;
({ store: '' }) satisfies workflow.EngineOptions;
({}) satisfies workflow.ListOptions;
({}) satisfies workflow.StartOptions;
({}) satisfies workflow.StepOptions<number>;
({}) satisfies workflow.WorkflowOptions;

// No entry exports the types of these arguments.
const nothing = () => {};
callboard.createAutoResetEvent({});
callboard.createChannel(1, {});
callboard.createCountdown(1, {});
callboard.createManualResetEvent({});
callboard.createMutex({});
callboard.createSemaphore(1, {});
callboard.createTaskSource(scope, {});
callboard.fromBeginEnd(scope, nothing, nothing, {});
callboard.fromCallback(scope, nothing, {});
callboard.fromEvent(scope, new EventTarget(), '', {});
callboard.parallelFor(scope, 0, 1, job, {});
engine.start({ name: '', version: 1 });
scope.yield().subscribe({});
wf.child(flow, undefined, {});
wf.receive('', {});
wf.sleep(1, {});
