import { messageOf } from '../../../core/index.js';
import { checkRuns } from '../../durable/index.js';
import type { Command } from './command.js';
import { Exit, Failure } from './failure.js';
import { storeOf } from './store.js';
import { table } from './table.js';
import { readModule } from './user-module.js';

export const check: Command = {
  name: 'runs check',
  operands: ['<module>'],
  summary: "List the unfinished runs that a module's code does not fit",
  notes: ['Use it before a deploy. It runs no step and writes nothing, and exits with 6 if it finds any.'],
  options: {},
  async run(call) {
    const [store, path] = [storeOf(call), call.operands[0] as string];
    const { workflows } = await readModule(path);
    if (workflows.length === 0)
      throw new Failure(Exit.notFound, `${path} exports no workflow. Export what defineWorkflow returns.`);
    const misfits = await checkRuns(call.dispatcher, { store, workflows });
    const rows = misfits.map(({ id, error }) => [id, messageOf(error)]);
    call.answer(misfits, () =>
      rows.length > 0 ? table([['ID', 'PROBLEM'], ...rows]) : ['Every unfinished run fits.'],
    );
    if (rows.length > 0)
      throw new Failure(
        Exit.conflict,
        `${path} does not fit ${rows.length} unfinished ${rows.length === 1 ? 'run' : 'runs'}.`,
      );
  },
};
