import { context, createTraceState, trace } from '@opentelemetry/api';
import { AsyncLocalStorageContextManager } from '@opentelemetry/context-async-hooks';
import {
  AggregationTemporality,
  InMemoryMetricExporter,
  MeterProvider,
  PeriodicExportingMetricReader,
} from '@opentelemetry/sdk-metrics';
import { BasicTracerProvider, InMemorySpanExporter, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-base';
import { enableTelemetry } from 'callboard/inspector';
import { expect, onTestFinished } from 'vitest';
import { open } from '../support/dispatcher.ts';

export const headerOf = (span) => `00-${span.spanContext().traceId}-${span.spanContext().spanId}-01`;

export function useContextManager() {
  context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable());
  onTestFinished(() => context.disable());
}

/** Providers that keep what they get in memory. */
export function collector() {
  const exporter = new InMemorySpanExporter();
  const tracerProvider = new BasicTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] });
  const reader = new PeriodicExportingMetricReader({
    exporter: new InMemoryMetricExporter(AggregationTemporality.DELTA),
    exportIntervalMillis: 2 ** 30,
  });
  const meterProvider = new MeterProvider({ readers: [reader] });
  onTestFinished(() => meterProvider.shutdown());
  const spans = () => exporter.getFinishedSpans();
  return {
    providers: { tracerProvider, meterProvider },
    tracer: tracerProvider.getTracer('test'),
    spans,
    span(name) {
      const found = spans().filter((span) => span.name === name);
      expect(found, name).toHaveLength(1);
      return found[0];
    },
    /** Each span as "parent > name", sorted. */
    links: () =>
      spans()
        .map(({ name, parentSpanContext: parent }) => {
          if (!parent) return name;
          return `${spans().find((span) => headerOf(span) === headerOf({ spanContext: () => parent }))?.name} > ${name}`;
        })
        .sort(),
    /** The points of each metric since the last call. */
    async metrics() {
      const { resourceMetrics } = await reader.collect();
      const all = resourceMetrics.scopeMetrics.flatMap(({ metrics }) => metrics);
      return Object.fromEntries(all.map(({ descriptor, dataPoints }) => [descriptor.name, dataPoints]));
    },
  };
}

export async function traced(sink = collector(), options = {}) {
  const dispatcher = open(options);
  return { ...sink, dispatcher, stop: await enableTelemetry(dispatcher, sink.providers) };
}

export const TRACESTATE = 'vendor=a b,other=1';

/** Calls `start` as the handler of a request that came with a `tracestate`. */
export function withTracestate(start) {
  const traceState = createTraceState(TRACESTATE);
  const caller = { traceId: 'a'.repeat(32), spanId: 'b'.repeat(16), traceFlags: 1, isRemote: true, traceState };
  return context.with(trace.setSpanContext(context.active(), caller), start);
}
