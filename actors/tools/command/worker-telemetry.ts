import { setTimeout } from 'node:timers/promises';
import type * as OpenTelemetry from '@opentelemetry/api';
import { messageOf } from '../../../core/index.js';
import { importApi } from '../telemetry/api.js';
import { enableTelemetry } from '../telemetry/enable.js';
import type { Call } from './command.js';
import { misuse } from './failure.js';
import { loadModule } from './user-module.js';

/** How long a worker that has drained waits for its collector. */
const FLUSH_LIMIT = 5_000;

/** The global providers, but for the API's own, which record nothing. */
function providersOf({ trace, metrics, ProxyTracerProvider, createNoopMeter }: typeof OpenTelemetry): object[] {
  const proxy: OpenTelemetry.TracerProvider & Partial<OpenTelemetry.ProxyTracerProvider> = trace.getTracerProvider();
  const [tracers, meters] = [proxy.getDelegate?.() ?? proxy, metrics.getMeterProvider()];
  return [
    ...(tracers === new ProxyTracerProvider().getDelegate() ? [] : [tracers]),
    ...(meters.getMeter('callboard') === createNoopMeter() ? [] : [meters]),
  ];
}

async function flush(providers: { forceFlush?(): unknown }[]): Promise<void> {
  // One's failure must not cut the other short.
  const outcomes = await Promise.allSettled(providers.map(async (provider) => provider.forceFlush?.()));
  // The SDK's tracer provider rejects with an array.
  for (const outcome of outcomes) if (outcome.status === 'rejected') throw [outcome.reason].flat()[0];
}

/** Imports the module that starts the user's SDK, and reports to that. Gives the function that sends what is left. */
export async function startTelemetry({ dispatcher, terminal }: Call, path: string): Promise<() => Promise<void>> {
  const api = await importApi();
  await loadModule(path);
  const providers = providersOf(api);
  if (providers.length === 0 && process.env.OTEL_SDK_DISABLED?.toLowerCase() !== 'true') {
    throw misuse(
      `${path} has set no global tracer or meter provider, so nothing would be recorded. ` +
        'Start your OpenTelemetry SDK as it is imported, as with new NodeSDK(…).start().',
    );
  }
  await enableTelemetry(dispatcher);
  return async () => {
    const late = setTimeout(FLUSH_LIMIT, `no answer in ${FLUSH_LIMIT / 1_000} s.`);
    const problem = await Promise.race([flush(providers).catch(messageOf), late]);
    if (problem !== undefined) terminal.tell(`The last of the telemetry could not be sent: ${problem}`);
  };
}
