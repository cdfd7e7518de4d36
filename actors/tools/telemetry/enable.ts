import type { MeterProvider, TracerProvider } from '@opentelemetry/api';
import { check, checkDispatcher, type Dispatcher, scopeNode } from '../../../core/index.js';
import { importApi } from './api.js';
import { Metrics } from './metrics.js';
import { Spans } from './spans.js';

// The providers are typed by shape, so that this entry's types need no package that may be missing.

/** The options of `enableTelemetry`. */
export interface TelemetryOptions {
  /** An OpenTelemetry `TracerProvider`. Default: the global one. */
  tracerProvider?: { getTracer(name: string): unknown } | undefined;
  /** An OpenTelemetry `MeterProvider`. Default: the global one, as it is at this call. */
  meterProvider?: { getMeter(name: string): unknown } | undefined;
}

const CHECKS = {
  tracerProvider: check.that('a TracerProvider', (value) => typeof Object(value).getTracer === 'function'),
  meterProvider: check.that('a MeterProvider', (value) => typeof Object(value).getMeter === 'function'),
};

async function enable(dispatcher: Dispatcher, options: TelemetryOptions): Promise<() => void> {
  const api = await importApi();
  const { runtime } = scopeNode(dispatcher);
  if (runtime.telemetry) throw new TypeError('"dispatcher" has telemetry already. Stop that first.');
  const { tracerProvider = api.trace.getTracerProvider(), meterProvider = api.metrics.getMeterProvider() } = options;
  const tracer = (tracerProvider as TracerProvider).getTracer('callboard');
  const metrics = new Metrics(meterProvider as MeterProvider, dispatcher);
  const spans = new Spans(api, tracer, metrics, runtime);
  const stopHearing = dispatcher.on('retry', (task, details) => spans.retried(task, details));
  runtime.telemetry = spans;
  return () => {
    if (runtime.telemetry !== spans) return;
    runtime.telemetry = undefined;
    stopHearing();
    metrics.close();
  };
}

/** Records OpenTelemetry spans and metrics of the dispatcher's work. Resolves with a function that stops that. */
export function enableTelemetry(dispatcher: Dispatcher, options?: TelemetryOptions): Promise<() => void> {
  checkDispatcher(dispatcher, 'dispatcher');
  check.options(options, CHECKS);
  return enable(dispatcher, { ...options });
}
