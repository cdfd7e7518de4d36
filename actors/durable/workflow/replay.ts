import type { Trial } from '../engine/definition.js';
import type { Entry } from '../store/store.js';
import { callBody } from './body-api.js';
import { Execution } from './execution.js';
import { type Script, scriptOf } from './history.js';
import type { Body } from './workflow-context.js';

/** The event loop gets a turn after this many entries. */
const SLICE = 256;

/** Where the entries of the last commit begin, or -1 if there are none. A crash may have kept the body from hearing them. */
function lastCommitOf(entries: readonly Entry[]): number {
  return entries.findLastIndex(({ kind, seq, at }, index) => {
    const before = entries[index - 1];
    return kind === 'retry' || before?.seq !== seq - 1 || before.at !== at;
  });
}

/** Takes a body through its history. `begin` calls it, and `isFresh` is as for a claim. */
export async function replay(execution: Execution, script: Script, isFresh: boolean, begin: () => void): Promise<void> {
  const { outputs, runtime } = execution;
  const { entries, storedBefore } = script;
  const freshFrom = isFresh ? lastCommitOf(entries) : Infinity;
  outputs.isFresh = freshFrom < 0;
  await execution.window(begin);
  if (storedBefore >= 0) outputs.forgetStored();
  for (const [index, entry] of entries.entries()) {
    if (index % SLICE === SLICE - 1) await new Promise<void>((resolve) => runtime.scheduler.turn(resolve));
    outputs.isFresh = index >= freshFrom;
    await execution.hear(entry);
    if (entry.seq < storedBefore) outputs.forgetStored();
  }
  outputs.isFresh = true;
}

/** Throws unless a driver could replay the run. No driver takes up the calls that the body makes, so none is carried out. */
export function mustReplay(body: Body, { run, runtime, maxValueSize, history }: Trial): Promise<void> {
  const last = history.findLast(({ kind }) => kind !== 'takeover');
  // An unfinished run ends with a fault only until an engine has recorded its retry.
  const retry = last?.kind === 'fault' ? [{ ...last, kind: 'retry', seq: history.length, value: null } as const] : [];
  const script = scriptOf([...history, ...retry], run);
  const surroundings = { probe: undefined, maxValueSize, hasAttempts: false, foundForeignAwait() {} };
  const execution = new Execution(runtime, run, script, surroundings);
  const begin = (): void => callBody(body, execution, run.input, maxValueSize, () => {});
  return replay(execution, script, run.isFresh || retry.length > 0, begin);
}
