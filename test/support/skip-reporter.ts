import type { Reporter, TestModule, Vitest } from 'vitest/node';

/** The skipped tests of a run, by the note that each was skipped with. */
function skippedByNote(modules: readonly TestModule[]) {
  const skipped = new Map<string, string[]>();
  for (const module of modules) {
    for (const test of module.children.allTests('skipped')) {
      // A failed beforeAll skips its tests, and has been reported as the failure that it is.
      if (!test.result().note && !module.ok()) continue;
      const note = test.result().note ?? 'No reason was given.';
      skipped.set(note, [...(skipped.get(note) ?? []), module.relativeModuleId]);
    }
  }
  return skipped;
}

/** Ends a run by saying what was skipped and why. Under CALLBOARD_TEST_ALL, any skipped test fails the run. */
export function createSkipReporter(): Reporter {
  let vitest: Vitest;
  return {
    onInit: (instance) => void (vitest = instance),
    onTestRunEnd(modules, _errors, reason) {
      // A filter by name, or an interruption, marks as skipped the tests that it leaves out.
      if (vitest.config.testNamePattern || reason === 'interrupted') return;
      const skipped = skippedByNote(modules);
      for (const [note, files] of skipped) {
        vitest.logger.log(`Skipped ${files.length} ${files.length === 1 ? 'test' : 'tests'}. ${note}`);
        for (const file of new Set(files.sort())) {
          vitest.logger.log(`  ${file} (${files.filter((other) => other === file).length})`);
        }
      }
      if (skipped.size > 0 && process.env.CALLBOARD_TEST_ALL) {
        vitest.logger.log('The run fails, since CALLBOARD_TEST_ALL allows no skipped test.');
        process.exitCode = 1;
      }
    },
  };
}
