import { createDispatcher } from 'callboard';
import { schedules, simulate } from 'callboard/testing';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { ISOLATIONS } from '../../support/dispatcher.ts';
import { logFile } from '../../support/process.ts';
import { PROPERTY_TIMEOUT, runs } from '../../support/runs.ts';
import type { History } from './history.ts';
import { interpret } from './interpreter.ts';
import { programs } from './programs.ts';

export const SEED = 1;
const SIMULATED = { seed: SEED, numRuns: runs(500) };
const REAL = { seed: SEED, numRuns: runs(20) };
/** How often each of a law's cases must come up. */
const FEWEST = runs(3);

type Check = (history: History, met: (name: string) => void) => void;

const trials = fc.record({ program: programs, schedule: schedules() });
const laws: { check: Check; counts: Record<string, number>; broken: boolean }[] = [];
const ignore = () => {};

function simulated({ program, schedule }) {
  const { threads, maxQueue, crashes, slowJobs, unit } = program;
  const options = { schedule, threads, maxQueue, faults: { crashes }, longestJob: slowJobs ? 5 * unit : 0 };
  return simulate((_, dispatcher) => interpret(program, dispatcher, false), options);
}

/** Simulates each program once for all laws, and notes which it breaks. */
function survey() {
  const visit = async (trial) => {
    const history = await simulated(trial);
    for (const law of laws) {
      try {
        law.check(history, (name) => void law.counts[name]++);
      } catch {
        law.broken = true;
      }
    }
  };
  return fc.assert(fc.asyncProperty(trials, visit), SIMULATED);
}

async function recordRealHistories(isolation) {
  const dispatchers = [1, 2].map((threads) => createDispatcher({ threads, isolation }));
  const histories: History[] = [];
  for (const { program } of fc.sample(trials, REAL)) {
    const file = isolation === 'process' ? logFile() : undefined;
    histories.push(await interpret(program, dispatchers[program.threads - 1], true, file));
  }
  await Promise.all(dispatchers.map((dispatcher) => dispatcher.close()));
  return histories;
}

let surveying: Promise<void> | undefined;
const recordings: Record<string, Promise<History[]>> = {};

/** The first of the simulated programs, run on real threads or in processes. */
export const realHistories = (isolation = 'thread') => (recordings[isolation] ??= recordRealHistories(isolation));

/** A test whose time limit grows with `CALLBOARD_RUNS`. */
export const property = (title: string, body: () => Promise<void>) => test(title, body, PROPERTY_TIMEOUT);

/** One such test for each isolation. */
export function underBoth(title: string, body: (isolation: 'thread' | 'process') => Promise<void>) {
  for (const isolation of ISOLATIONS) property(`${title} (${isolation})`, () => body(isolation));
}

/**
 * Holds random programs to a law, in simulation and under both isolations. `check` calls `met` with each case in which the
 * law had something to say, and the test fails unless all of `cases` came up.
 */
export function law(title: string, cases: string[], check: Check) {
  const entry = { check, counts: Object.fromEntries(cases.map((name) => [name, 0])), broken: false };
  laws.push(entry);
  property(title, async () => {
    await (surveying ??= survey());
    if (entry.broken) {
      // The same programs again, for this law alone, to shrink the one that breaks it.
      const holds = fc.asyncProperty(trials, async (trial) => check(await simulated(trial), ignore));
      await fc.assert(holds, { ...SIMULATED, includeErrorInReport: true });
      expect.unreachable('The law was broken, but the same seed did not break it again.');
    }
    const rare = cases.filter((name) => entry.counts[name] < FEWEST);
    expect(rare, `cases that came up too seldom in ${JSON.stringify(entry.counts)}`).toEqual([]);

    for (const isolation of ISOLATIONS) {
      for (const history of await realHistories(isolation)) {
        try {
          check(history, ignore);
        } catch (cause) {
          throw new Error(`Broken with isolation '${isolation}' by ${JSON.stringify(history.program)}`, { cause });
        }
      }
    }
  });
}
