// '#callboard' leads here. A file: dependency on the checkout would run its prepare script at every install.
export * from '../../dist/index.js';
