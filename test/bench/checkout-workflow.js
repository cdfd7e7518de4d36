export * from '../../dist/workflow.js';
