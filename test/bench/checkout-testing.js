export * from '../../dist/core/simulation/index.js';
