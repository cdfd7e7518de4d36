import type * as OpenTelemetry from '@opentelemetry/api';
import { importPeer } from '../../encoding/import-peer.js';
import { TelemetryError } from './telemetry-error.js';

export function importApi(): Promise<typeof OpenTelemetry> {
  return importPeer(import('@opentelemetry/api'), '@opentelemetry/api', (message) => new TelemetryError(message));
}
