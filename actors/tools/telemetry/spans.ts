import type * as OpenTelemetry from '@opentelemetry/api';
import type { Attributes, Context, Span, Tracer } from '@opentelemetry/api';
import {
  codec,
  type FinalState,
  Flag,
  messageOf,
  type Origin,
  type Runtime,
  type TaskNode,
  type Telemetry,
} from '../../../core/index.js';
import type { Kind, Metrics } from './metrics.js';
import { readTrace, writeTrace, writeTraceparent, writeTracestate } from './trace-context.js';

/** A task or a message that has not ended. */
interface Activity {
  readonly kind: Kind;
  readonly name: string;
  readonly span: Span;
  /** Its parent's context, with its own span active. */
  readonly context: Context;
  readonly calledAt: number;
  startedAt: number | undefined;
  /** The actor, if it is a message. */
  readonly actor: TaskNode | undefined;
}

function typeOf(error: unknown): string {
  if (!codec.isError(error)) return '_OTHER';
  const { code } = error as NodeJS.ErrnoException;
  return typeof code === 'string' ? code : error.name;
}

/** Gives each task, message and step of one dispatcher a span, from the call to the end, and measures it. */
export class Spans implements Telemetry {
  /** By task or message. An actor stands for the message that it is handling, so that its tasks find their parent. */
  private readonly activities = new WeakMap<object, Activity>();
  private origin: Origin | undefined = undefined;

  constructor(
    private readonly api: typeof OpenTelemetry,
    private readonly tracer: Tracer,
    private readonly metrics: Metrics,
    private readonly runtime: Runtime,
  ) {}

  submitted(task: TaskNode & { readonly attempt: number }): void {
    if (task.flags & Flag.Daemon) return;
    const { step, receiver } = this.origin ?? {};
    const attributes = {
      ...(step && { 'callboard.workflow': step.workflow, 'callboard.run.id': step.run }),
      ...(receiver && { 'callboard.actor': receiver.actor, 'callboard.actor.key': receiver.key }),
    };
    const kind = step ? 'step' : receiver ? 'message' : 'task';
    const name = step ? `${step.workflow}.${task.name}` : task.name;
    const activity = this.open(kind, name, this.parentFor(task.owner.task), attributes);
    this.activities.set(task, activity);
    task.on('state', (state) => {
      if (state === 'running') activity.startedAt = this.runtime.clock.now();
      else if (this.runtime.telemetry === this) {
        activity.span.setAttribute('callboard.attempt', step?.attempt ?? task.attempt);
        // Not `task.error`, which would count as observing the fault.
        this.settled(task, state, task.outcome);
      }
    });
  }

  posted(message: object, actor: TaskNode, method: string): void {
    const attributes = { 'callboard.actor': actor.name };
    this.activities.set(
      message,
      this.open('message', `${actor.name}.${method}`, this.parentFor(undefined), attributes, actor),
    );
  }

  began(message: object): void {
    const activity = this.activities.get(message);
    if (!activity?.actor) return;
    activity.startedAt = this.runtime.clock.now();
    this.activities.set(activity.actor, activity);
  }

  retried(task: object, { error, attempt, delay }: { error: unknown; attempt: number; delay: number }): void {
    this.activities.get(task)?.span.addEvent('retry', {
      'callboard.attempt': attempt,
      'callboard.retry.delay': delay / 1_000,
      'error.type': typeOf(error),
      'exception.message': messageOf(error),
    });
  }

  settled(subject: object, state: FinalState, outcome: unknown): void {
    const { activities } = this;
    const activity = activities.get(subject);
    if (!activity) return;
    const { kind, name, span, calledAt, startedAt, actor } = activity;
    activities.delete(subject);
    if (actor && activities.get(actor) === activity) activities.delete(actor);
    const now = this.runtime.clock.now();
    const waited = (startedAt ?? now) - calledAt;
    span.setAttributes({ 'callboard.state': state, 'callboard.queue.duration': waited / 1_000 });
    if (state === 'faulted') {
      span.setAttribute('error.type', typeOf(outcome));
      span.recordException(codec.isError(outcome) ? outcome : messageOf(outcome));
      span.setStatus({ code: this.api.SpanStatusCode.ERROR, message: messageOf(outcome) });
    }
    span.end();
    this.metrics.of[kind].record(name, state, waited, startedAt === undefined ? undefined : now - startedAt);
  }

  bind<F extends (...args: never[]) => unknown>(subject: object, body: F): F {
    const activity = this.activities.get(subject);
    if (!activity) return body;
    const { context } = this.api;
    return function (this: unknown, ...args: never[]) {
      return context.with(activity.context, () => Reflect.apply(body, this, args));
    } as F;
  }

  from<T>(origin: Origin, start: () => T): T {
    this.origin = origin;
    try {
      return start();
    } finally {
      this.origin = undefined;
    }
  }

  traceparentOf(subject: object): string | undefined {
    const activity = this.activities.get(subject);
    return activity && writeTraceparent(activity.span.spanContext());
  }

  tracestateOf(subject: object): string | undefined {
    const activity = this.activities.get(subject);
    return activity && writeTracestate(activity.span.spanContext());
  }

  activeTrace(): string | undefined {
    const span = this.api.trace.getActiveSpan();
    return span && writeTrace(span.spanContext());
  }

  traceRun(workflow: string, run: string, hasCaller: boolean): string | undefined {
    const inherited = hasCaller && this.activeTrace();
    if (inherited) return inherited;
    // With no common parent, each step would be a trace of its own.
    const attributes = { 'callboard.kind': 'run', 'callboard.workflow': workflow, 'callboard.run.id': run };
    const span = this.tracer.startSpan(workflow, { attributes }, this.api.ROOT_CONTEXT);
    span.end();
    return writeTrace(span.spanContext());
  }

  runStarted(workflow: string, waited: number): void {
    this.metrics.runWait.record(Math.max(waited, 0) / 1_000, { 'callboard.workflow': workflow });
  }

  private open(kind: Kind, name: string, parent: Context, attributes: Attributes, actor?: TaskNode): Activity {
    const span = this.tracer.startSpan(name, { attributes: { 'callboard.kind': kind, ...attributes } }, parent);
    const context = this.api.trace.setSpan(parent, span);
    return { kind, name, span, context, calledAt: this.runtime.clock.now(), startedAt: undefined, actor };
  }

  private parentFor(owner: TaskNode | undefined): Context {
    const { context, trace, ROOT_CONTEXT } = this.api;
    const { origin } = this;
    if (origin) {
      // It is for one subject, and not for what listeners may start within the same call.
      this.origin = undefined;
      const remote = readTrace(origin, this.api.createTraceState);
      return remote ? trace.setSpanContext(ROOT_CONTEXT, remote) : ROOT_CONTEXT;
    }
    const active = context.active();
    if (trace.getSpan(active)) return active;
    for (let task = owner; task; task = task.owner.task) {
      const activity = this.activities.get(task);
      if (activity) return trace.setSpan(active, activity.span);
    }
    return active;
  }
}
