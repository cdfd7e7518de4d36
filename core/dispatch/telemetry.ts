import type { FinalState } from '../task/machine.js';
import type { Task } from '../task/task.js';

/** Where work comes from, when that is not the code that starts it here. */
export interface Origin {
  /** A W3C `traceparent`, or what `activeTrace` or `traceRun` gave. With none, the work begins a trace. */
  readonly traceparent: string | null | undefined;
  readonly tracestate?: string | undefined;
  /** Set if the work is an attempt of a workflow's step. */
  readonly step?: { readonly workflow: string; readonly run: string; readonly attempt: number };
  /** Set if the work is the handler of a durable actor's message. */
  readonly receiver?: { readonly actor: string; readonly key: string };
}

/** Hears of the work of one dispatcher. A subject is a task or a message; one that it was not told of is ignored. */
export interface Telemetry {
  /** A task with a body has been asked for. */
  submitted(task: Task & { readonly attempt: number }): void;
  posted(message: object, actor: Task, method: string): void;
  /** The message's handler begins. */
  began(message: object): void;
  settled(message: object, state: FinalState, outcome: unknown): void;
  /** Returns `body`, made to run with the subject's span active. */
  bind<F extends (...args: never[]) => unknown>(subject: object, body: F): F;
  /** Calls `start`, whose one task or message has this origin. */
  from<T>(origin: Origin, start: () => T): T;
  /** The W3C `traceparent` of the subject's span. */
  traceparentOf(subject: object): string | undefined;
  /** Its W3C `tracestate`, if it has one. */
  tracestateOf(subject: object): string | undefined;
  /** The caller's trace context, as a text to keep, if a span is active. */
  activeTrace(): string | undefined;
  /** The text for a new run to keep: the caller's trace context, or else that of a new trace. */
  traceRun(workflow: string, run: string, hasCaller: boolean): string | undefined;
  /** A run starts, this many milliseconds after it first could have. */
  runStarted(workflow: string, waited: number): void;
}
