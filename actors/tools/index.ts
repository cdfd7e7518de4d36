// The entry of 'callboard/inspector'.

export { type Inspector, type InspectorOptions, openInspector } from './inspector/server/inspector.js';
export { enableTelemetry, type TelemetryOptions } from './telemetry/enable.js';
export { TelemetryError } from './telemetry/telemetry-error.js';
