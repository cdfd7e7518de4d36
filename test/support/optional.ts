// A test that needs a missing program is skipped, with a note that skip-reporter.ts shows when the run ends.

import { afterAll, beforeAll, TestRunner } from 'vitest';
import { findProgram, missing } from './programs.js';

/** Skips the running test for lack of something, or fails it under CALLBOARD_TEST_ALL. */
export function skipWith(note): never {
  const test = TestRunner.getCurrentTest();
  if (process.env.CALLBOARD_TEST_ALL) throw new Error(note);
  if (!test) throw new Error(`${note} Ask for it in a test or in beforeEach, where it can be skipped.`);
  return test.context.skip(note);
}

const skipWithout = (name): never => skipWith(missing(name));

/** The path of a program in programs.js. Without it, the running test is skipped, or fails under CALLBOARD_TEST_ALL. */
export async function need(name) {
  return (await findProgram(name)) ?? skipWithout(name);
}

/**
 * Calls `open` with a program's path before the tests of this file or suite, and closes its result after them.
 * The function that this gives returns that result. Without the program, it ends the running test as `need` does.
 */
export function useProgram(name, open) {
  let opened;
  beforeAll(async () => {
    const path = await findProgram(name);
    if (path) opened = await open(path);
  });
  afterAll(() => opened?.close());
  return () => opened ?? skipWithout(name);
}
