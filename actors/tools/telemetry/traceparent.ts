// The W3C header, version 00. It is written here because the global propagator may be absent, or speak another format.

import type { SpanContext } from '@opentelemetry/api';

const HEADER = /^00-(?!0{32})([\da-f]{32})-(?!0{16})([\da-f]{16})-([\da-f]{2})$/;

/** Undefined for the span of a tracer that does nothing, whose ids are zeros. */
export function writeTraceparent({ traceId, spanId, traceFlags }: SpanContext): string | undefined {
  const header = `00-${traceId}-${spanId}-${traceFlags.toString(16).padStart(2, '0')}`;
  return HEADER.test(header) ? header : undefined;
}

export function readTraceparent(header: string | null | undefined): SpanContext | undefined {
  const [, traceId, spanId, flags] = HEADER.exec(header ?? '') ?? [];
  if (!traceId || !spanId || !flags) return undefined;
  return { traceId, spanId, traceFlags: Number.parseInt(flags, 16), isRemote: true };
}
