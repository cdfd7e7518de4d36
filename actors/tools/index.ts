// The entry of 'callboard/inspector'.

export { type Inspector, type InspectorOptions, openInspector } from './inspector/server/inspector.js';
export { enableTelemetry, TelemetryError, type TelemetryOptions } from './telemetry/enable.js';
