// The W3C headers, version 00. They are written here because the global propagator may be absent, or speak another format.

import type { SpanContext, TraceState } from '@opentelemetry/api';
import type { Origin } from '../../../core/index.js';

const HEADER = /^00-(?!0{32})([\da-f]{32})-(?!0{16})([\da-f]{16})-([\da-f]{2})$/;

/** Undefined for the span of a tracer that does nothing, whose ids are zeros. */
export function writeTraceparent({ traceId, spanId, traceFlags }: SpanContext): string | undefined {
  const header = `00-${traceId}-${spanId}-${traceFlags.toString(16).padStart(2, '0')}`;
  return HEADER.test(header) ? header : undefined;
}

export const writeTracestate = ({ traceState }: SpanContext): string | undefined =>
  traceState?.serialize() || undefined;

/** Both headers as one text: the `traceparent`, and after a space the `tracestate`, if there is one. */
export function writeTrace(context: SpanContext): string | undefined {
  const [traceparent, tracestate] = [writeTraceparent(context), writeTracestate(context)];
  return traceparent && tracestate ? `${traceparent} ${tracestate}` : traceparent;
}

export function readTrace(origin: Origin, createTraceState: (header: string) => TraceState): SpanContext | undefined {
  const [traceparent = '', ...rest] = (origin.traceparent ?? '').split(' ');
  const [, traceId, spanId, flags] = HEADER.exec(traceparent) ?? [];
  if (!traceId || !spanId || !flags) return undefined;
  const context = { traceId, spanId, traceFlags: Number.parseInt(flags, 16), isRemote: true };
  const tracestate = origin.tracestate ?? rest.join(' ');
  return tracestate ? { ...context, traceState: createTraceState(tracestate) } : context;
}
