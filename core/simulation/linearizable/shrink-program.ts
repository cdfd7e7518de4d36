import type { Run } from '../search/searcher.js';
import type { Invocation } from './invocation.js';
import { type Program, partsOf, programOf } from './program.js';
import { ProgramSearcher, type Trial } from './program-searcher.js';

/** A run that failed, with the searcher of its program. */
export interface Finding {
  readonly searcher: ProgramSearcher;
  readonly run: Run;
}

/** Shrinking stops after this many steps in all. A run counts for `RUN_COST` more than its own. */
const SHRINK_STEPS = 500_000;
const RUN_COST = 50;
/** With no lanes, schedules differ in little but their faults. */
const RUNS_WITHOUT_RACE = 16;

/** With a call left out, and then with a call taken out of the race. */
function* smallerPrograms(program: Program): Generator<Program> {
  const parts = partsOf(program);
  for (const [part, calls] of parts.entries()) {
    for (const index of calls.keys()) yield programOf(parts.with(part, calls.toSpliced(index, 1)));
  }
  const { before, lanes, after } = program;
  for (const [lane, calls] of lanes.entries()) {
    yield programOf([[...before, ...calls.slice(0, 1)], ...lanes.with(lane, calls.slice(1)), after]);
    yield programOf([before, ...lanes.with(lane, calls.slice(0, -1)), [...calls.slice(-1), ...after]]);
  }
}

/** With simpler arguments: first for all the calls of one origin, which may have to keep one key, and then for each. */
function* simplerArguments(program: Program): Generator<Program> {
  const parts = partsOf(program);
  const calls = parts.flat();
  const origins = [...new Set(calls.map(({ origin }) => String(origin)))];
  const kin = origins.map((shared) => calls.filter(({ origin }) => String(origin) === shared));
  for (const group of [...kin.filter(({ length }) => length > 1), ...calls.map((call) => [call])]) {
    for (let index = 0; ; index++) {
      const shrunk = new Map<Invocation, Invocation | undefined>(group.map((call) => [call, call.shrunk(index)]));
      if (![...shrunk.values()].some(Boolean)) break;
      yield programOf(parts.map((lane) => lane.map((call) => shrunk.get(call) ?? call)));
    }
  }
}

/** Another shape gives each choice another meaning, so it needs a longer search than other arguments do. */
const PASSES = [
  { candidates: smallerPrograms, runs: 100 },
  { candidates: simplerArguments, runs: 8 },
];

/** The simplest program that was found to fail in the same way. */
export async function shrinkProgram(trial: Trial, found: Finding): Promise<Finding> {
  const kind = found.run.failure?.kind;
  // To repeat it would only meet the real world again.
  if (kind === 'escaped') return found;
  let best = found;
  let spent = 0;
  const improve = async ({ candidates, runs }: (typeof PASSES)[number]): Promise<boolean> => {
    for (const program of candidates(best.searcher.program)) {
      if (spent >= SHRINK_STEPS) break;
      const searcher = new ProgramSearcher(trial, program);
      const most = program.lanes.length > 0 ? runs : Math.min(runs, RUNS_WITHOUT_RACE);
      const same = await searcher.replay(best.run.chooser.choices);
      const outcome = same.failure ? { runs: 0, failed: same } : await searcher.search('mixed', spent, most);
      spent += searcher.steps + (outcome.runs + 1) * RUN_COST;
      if (!outcome.failed || outcome.failed.failure?.kind !== kind) continue;
      best = { searcher, run: outcome.failed };
      return true;
    }
    return false;
  };
  for (let before: Finding | undefined; before !== best; ) {
    before = best;
    for (const pass of PASSES) while (await improve(pass));
  }
  return best;
}
