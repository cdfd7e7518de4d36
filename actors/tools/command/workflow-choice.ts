// A store does not know what its workers serve, and a run that none serves waits for ever. So a name and
// a version need somebody to vouch for them: the code, the runs that workers have taken, or the user.

import type { WorkflowName } from '../../durable/engine/definition.js';
import type { Engine } from '../../durable/index.js';
import type { Call } from './command.js';
import { Exit, Failure } from './failure.js';
import { readModule } from './user-module.js';

/** How many of the newest runs are consulted. */
const SAMPLE = 1_000;

const newest = (known: readonly WorkflowName[]): number => Math.max(0, ...known.map(({ version }) => version));
const namesOf = (known: readonly WorkflowName[]): string =>
  [...new Set(known.map(({ name, version }) => `${name} (version ${version})`))].sort().join(', ') || 'none';

/** A pending run vouches for nothing: it may be an earlier slip. */
async function takenUp(engine: Engine, workflow?: string): Promise<WorkflowName[]> {
  const runs = await engine.list({ workflow, limit: SAMPLE });
  let taken = runs.filter(({ state }) => state !== 'pending');
  if (taken.length === 0 && runs.length === SAMPLE) taken = await engine.list({ workflow, state: 'completed' });
  return taken.map(({ workflow: name, version }) => ({ name, version }));
}

async function fromModule(path: string, name: string, wanted: number | undefined): Promise<number> {
  const { workflows } = await readModule(path);
  const known = workflows.map((workflow) => ({ name: workflow.name, version: workflow.version }));
  const version = newest(known.filter((each) => each.name === name && each.version === (wanted ?? each.version)));
  if (version > 0) return version;
  const what = wanted === undefined ? `"${name}"` : `"${name}" with version ${wanted}`;
  throw new Failure(Exit.notFound, `${path} exports no workflow ${what}. It has: ${namesOf(known)}.`);
}

/** The version of the workflow to start. Where that is a guess or looks wrong, it says so. */
export async function chooseVersion(call: Call, engine: Engine, name: string): Promise<number> {
  const [path, wanted] = [call.text('module'), call.count('version')];
  if (path !== undefined) return fromModule(path, name, wanted);
  const seen = newest(await takenUp(engine, name));
  if (wanted === undefined && seen === 0) {
    throw new Failure(Exit.notFound, `No worker has run a workflow "${name}" in this store.`, [
      `Workers have run: ${namesOf(await takenUp(engine))}.`,
      'If it is new, give --module with the file that exports it, or --version with its version.',
    ]);
  }
  if (wanted === undefined) call.terminal.tell(`Using version ${seen} of "${name}", the newest that has run here.`);
  else if (wanted < seen) call.terminal.tell(`Version ${seen} of "${name}" is newer, and has run here.`);
  else if (wanted > seen)
    call.terminal.tell(`Version ${wanted} of "${name}" has not run here. The run waits until a worker serves that.`);
  return wanted ?? seen;
}
