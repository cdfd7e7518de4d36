import { explore, withLatency } from '#callboard/testing';

/** The first failure within `runs` schedules, if there is one. */
export function search(bug, code, seed, runs) {
  const scenario = (scope) => bug.scenario(code, (target, options) => withLatency(scope, target, options));
  return explore(scenario, { ...bug.options, seed, runs }).then(
    () => undefined,
    ({ message, cause }) => ({ run: Number(/failed in run (\d+)/.exec(message)[1]), error: cause }),
  );
}
