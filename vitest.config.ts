import { availableParallelism } from 'node:os';
import { defineConfig } from 'vitest/config';
import { createSkipReporter } from './test/support/skip-reporter.ts';

export default defineConfig({
  test: {
    include: ['test/**/*.test.ts'],
    exclude: ['**/node_modules/**'],
    reporters: ['default', createSkipReporter()],
    // Many tests wait for a lease, a server or a child process, so there is one worker more than there are cores.
    maxWorkers: availableParallelism() + 1,
    // Tests wait for events. These limits only turn a hang into a failure.
    testTimeout: 120_000,
    hookTimeout: 300_000,
    execArgv: ['--expose-gc'],
    // 'callboard' is the built package, loaded by Node itself, as users and threads load it.
    server: { deps: { external: [/\/dist\//] } },
  },
});
