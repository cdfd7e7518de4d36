import { explore, simulate } from 'callboard/testing';
import { defineWorkflow, openEngine } from 'callboard/workflow';
import { runs } from './runs.ts';

export const MINUTE = 60_000;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;

/** An engine on the store that all engines of this simulation share. */
export const engineOf = (scope, workflows, options = {}) =>
  openEngine(scope, { store: ':memory:shared', workflows, ...options });

/** Opens an engine for one body, and starts the run 'run' of it. */
export async function begin(scope, body, input?, options?) {
  const workflow = defineWorkflow('flow', body);
  const engine = await engineOf(scope, [workflow], options);
  return { workflow, engine, run: await engine.start(workflow, input, { id: 'run' }) };
}

/** The result of one calm run of a body. */
export const resultOf = (body, input?, options?) =>
  simulate(async (scope) => (await begin(scope, body, input, options)).run.result());

/** Explores a scenario with engines crashing at any point, too few times for the takeover limit. */
export const despiteCrashes = (scenario) => explore(scenario, { runs: runs(30), faults: { crashes: 3 } });

/** A run's history, a line for each entry, without the marks of takeovers. */
export async function linesOf(run) {
  const entries = (await run.history()).filter(({ kind }) => kind !== 'takeover');
  return entries.map(({ kind, name, state }) => [kind, name, state].filter(Boolean).join(' '));
}

/** A step's body that throws. */
export const fail = (message) => () => {
  throw new Error(message);
};
