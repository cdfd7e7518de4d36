export * from '../../dist/cluster.js';
