import { createDispatcher } from 'callboard';
import { schedules, simulate } from 'callboard/testing';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { PROPERTY_TIMEOUT, runs } from '../../support/runs.ts';
import type { History } from './history.ts';
import { interpret } from './interpreter.ts';
import { programs } from './programs.ts';

export const SEED = 1;
const SIMULATED_RUNS = runs(250);
const REAL_RUNS = runs(20);
/** How often each of a law's cases must come up. */
const FEWEST = runs(3);

const trials = fc.record({ program: programs, schedule: schedules() });

function simulated(program, schedule) {
  const { threads, maxQueue, crashes, slowJobs, unit } = program;
  const options = { schedule, threads, maxQueue, faults: { crashes }, longestJob: slowJobs ? 5 * unit : 0 };
  return simulate((_, dispatcher) => interpret(program, dispatcher, false), options);
}

async function recordRealHistories() {
  const dispatchers = [1, 2].map((threads) => createDispatcher({ threads }));
  const histories: History[] = [];
  for (const { program } of fc.sample(trials, { seed: SEED, numRuns: REAL_RUNS })) {
    histories.push(await interpret(program, dispatchers[program.threads - 1], true));
  }
  await Promise.all(dispatchers.map((dispatcher) => dispatcher.close()));
  return histories;
}

let recording: Promise<History[]> | undefined;

/** The first of the simulated programs, run on real threads. That is slow, so the laws of one file share them. */
export const realHistories = () => (recording ??= recordRealHistories());

/** A test whose time limit grows with `CALLBOARD_RUNS`. */
export const property = (title: string, body: () => Promise<void>) => test(title, body, PROPERTY_TIMEOUT);

/**
 * Holds random programs to a law, in simulation and on real threads. `check` calls `met` with each case in which the
 * law had something to say, and the test fails unless all of `cases` came up. `fixed` overrides
 * settings of the simulated programs.
 */
export function law(
  title: string,
  cases: string[],
  check: (history: History, met: (name: string) => void) => void,
  fixed = {},
) {
  property(title, async () => {
    const counts = Object.fromEntries(cases.map((name) => [name, 0]));
    const met = (name: string) => void counts[name]++;
    const holds = fc.asyncProperty(trials, async ({ program, schedule }) =>
      check(await simulated({ ...program, ...fixed }, schedule), met),
    );
    await fc.assert(holds, { seed: SEED, numRuns: SIMULATED_RUNS, includeErrorInReport: true });
    const rare = cases.filter((name) => counts[name] < FEWEST);
    expect(rare, `cases that came up too seldom: ${JSON.stringify(counts)}`).toEqual([]);

    for (const history of await realHistories()) {
      try {
        check(history, () => {});
      } catch (cause) {
        throw new Error(`Broken on real threads by ${JSON.stringify(history.program)}`, { cause });
      }
    }
  });
}
