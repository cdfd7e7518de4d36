// The entry of 'callboard/inspector'.

export { type Inspector, type InspectorOptions, openInspector } from './server/inspector.js';
export { enableTelemetry, TelemetryError, type TelemetryOptions } from './telemetry/enable.js';
