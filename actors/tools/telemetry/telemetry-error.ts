import { CallboardError } from '../../../core/index.js';

/** Telemetry cannot be turned on, because OpenTelemetry's API is not installed. */
export class TelemetryError extends CallboardError {
  override readonly name = 'TelemetryError';
  readonly code = 'ERR_TELEMETRY';
}
