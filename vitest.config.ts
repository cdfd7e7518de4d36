import { defineConfig } from 'vitest/config';
import { createSkipReporter } from './test/support/skip-reporter.ts';

export default defineConfig({
  test: {
    include: ['test/**/*.test.ts'],
    exclude: ['**/node_modules/**'],
    reporters: ['default', createSkipReporter()],
    // Tests wait for events. These limits only turn a hang into a failure.
    testTimeout: 120_000,
    hookTimeout: 300_000,
    execArgv: ['--expose-gc'],
    // 'callboard' is the built package, loaded by Node itself, as users and threads load it.
    server: { deps: { external: [/\/dist\//] } },
  },
});
