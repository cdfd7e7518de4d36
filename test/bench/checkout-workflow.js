export * from '../../dist/actors/workflow/index.js';
